"""What the commands that talk to Kafka log."""

import logging
import warnings


def configure(*, verbose: bool = False) -> None:
    """Our own messages go to standard error. The libraries', many a second in an outage, need `verbose`."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    if not verbose:
        handler.addFilter(logging.Filter("codedcache"))
        warnings.simplefilter("ignore")
    # Never DEBUG for the libraries: aiokafka would log the bytes of the SASL exchange.
    logging.basicConfig(level=logging.INFO if verbose else logging.WARNING, handlers=[handler])
    logging.getLogger("codedcache").setLevel(logging.DEBUG if verbose else logging.INFO)
