"""`Clean`, `Embed` and `Select` in one pipeline, from text files to a cleaned subset.

python examples/beam_cleaned_subset.py 'texts/*.txt' subset.txt 5%
"""

import sys

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from streamcore.pipelines.beam import Clean, Embed, Select


def main(pattern, output, k):
    # Any runner will do. This one needs no download, which DirectRunner would try.
    with beam.Pipeline(FnApiRunner()) as pipeline:
        pairs = pipeline | beam.io.ReadFromText(pattern) | Clean() | Embed(model="fast")
        _, picks = pairs | Select.Globally(k=k, item=lambda pair: pair[1]).with_picks()
        texts = picks | beam.Map(lambda pick: pick.record[0])
        texts | beam.io.WriteToText(output, shard_name_template="")


if __name__ == "__main__":
    main(*sys.argv[1:])
