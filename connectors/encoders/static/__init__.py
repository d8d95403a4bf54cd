"""Static models: a table with a vector for each token. A text's vector is the mean of its tokens'."""
