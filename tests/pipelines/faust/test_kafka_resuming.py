"""An unfinished job, with the records that each release wrote, is finished by today's worker."""

import pytest
from kafka_running import topic_fixture  # noqa: F401
from test_kafka_records import stored

from streamcore.connectors.kafka.records import VERSION, decode


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_stored_job_goes_on_after_its_last_core_set(version, topic):
    """The stream was the sets {i, i + 1, …, 2i} for i below 20, and the first 12 are in a core-set."""
    begun = [value for value in stored("journal", version) if decode(value)["type"] in ("run", "sent", "job")]
    contents = {
        topic.name: stored("items", version),
        f"{topic.name}.streamcore": begun,
        topic.core_sets(): stored("core-sets", version)[:1],
    }
    for name, values in contents.items():
        topic.create(1, name, retention_ms=-1)
        topic.send(values, name=name)
    topic.start("work", "-k", 2, "--block-size", 12).says("working on")
    topic.run("close")
    result = topic.collect().result
    # The set 19 holds 19 to 38. The first block kept the sets 11 and 5, of which 11 adds 11 to 18.
    assert (result["ids"], result["gains"], result["items"]) == ([19, 11], [20, 8], 20)
