"""The outside world to batches, and back."""

import os

# onnxruntime and Hugging Face's libraries report on their use unless they are told not to. They read these
# settings when they are imported, and only this package imports them. A user's own setting stands.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
