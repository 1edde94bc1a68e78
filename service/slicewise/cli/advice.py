"""Advice that more than one command gives."""

from slicewise.schemas import Network


def about_the_learner(document: Network) -> list[str]:
    """Return a warning if the network's learner does not suit real measurements."""
    if document.learner.kind == "measured":
        return []
    return [
        f"The {document.learner.kind} learner assumes exponential latency, as the paper does. "
        "A real network wants `learner: measured`. Set that before you send real reports, since "
        "changing the learner discards what was learned."
    ]
