"""A test's hand on the worker's side of the store, to publish results without solving anything."""

from datetime import UTC, datetime

from fusion_store import PublishedResult, Timings


def result_for(claim, reason="published by a test"):
    """A failure; or with no reason, a result with no locations."""
    return PublishedResult(
        status="failed" if reason else "done",
        reason=reason,
        method="dlm",
        site=claim.site,
        window=claim.window,
        source=claim.source,
        revision=claim.revision,
        site_version=claim.site_version,
        time_ns=claim.time_ns,
        opened_at=datetime.fromtimestamp(claim.opened_s, UTC),
        timings_ms=Timings(collect=1, queue=1, solve=1),
    )


def publish_all(leases, **fields):
    claim = leases.claim("hand")
    while claim:
        claim = leases.commit("hand", claim, result_for(claim, **fields), claim_next=True)
