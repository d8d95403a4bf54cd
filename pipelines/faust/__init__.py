"""Selection on Kafka, by Faust workers. See docs/reference/kafka.md."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import faust

__all__ = ["create_app"]


def create_app(
    broker: str,
    topic: str,
    k: int | str | None = None,
    *,
    job: str | None = None,
    client_config: str | None = None,
    schema_registry: str | None = None,
    **options: Any,
) -> "faust.App":
    """The worker of `streamcore kafka work`, as an ordinary Faust app. Nothing connects until it starts.

    The other keywords are that command's options. `initial` is a file, as it is there.

        app = create_app("localhost:9092", "baskets", k=100)    # then: faust -A module worker
    """
    # The producer and the collector live in this package too, and have no need of Faust's start-up time.
    from streamcore.connectors.kafka.client import ClientSettings
    from streamcore.connectors.kafka.topics import DEFAULT_JOB, TopicNames
    from streamcore.pipelines.faust.app import SelectionApp
    from streamcore.pipelines.faust.request import WorkerRequest

    request = WorkerRequest.of(k=k, **options)
    return SelectionApp(
        ClientSettings.of(broker, client_config, schema_registry),
        TopicNames(topic, job or DEFAULT_JOB),
        request,
    )
