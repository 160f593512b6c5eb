"""Turn the failures of a Prefect server into messages that say what to do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from volbreak.errors import VolbreakError

_OR_UNSET = (
    "or unset PREFECT_API_URL, in the environment or your Prefect profile, to have one started"
)


def require_answer() -> None:
    """Fail unless the configured server answers this client. A health check needs no password."""
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:  # what is not a Prefect server can answer with anything
        raise _explained(error) from error


@contextmanager
def explaining_failures() -> Iterator[None]:
    """Within this, a request that the server fails is a ``VolbreakError``."""
    import httpx

    try:
        yield
    except httpx.HTTPError as error:
        raise _explained(error) from error
    except RuntimeError as error:
        if "Failed to reach API" not in str(error):
            raise
        raise _explained(error.__cause__ or error) from error


def _explained(error: BaseException) -> VolbreakError:
    import httpx
    from prefect.settings import get_current_settings

    url = re.sub(r"//[^/]*@", "//", get_current_settings().api.url or "")
    server = f"The Prefect server at {url}"
    if isinstance(error, httpx.HTTPStatusError):
        status = f"{error.response.status_code} {error.response.reason_phrase}"
        if error.response.status_code in (401, 403):
            return VolbreakError(
                f"{server} refused the password or key ({status}). Set PREFECT_API_AUTH_STRING, "
                "which for `volbreak serve` is in the home's .prefect/auth, or PREFECT_API_KEY; "
                f"{_OR_UNSET}."
            )
        return VolbreakError(
            f"{server} failed a request ({status}). Check the server and that its address ends in "
            f"/api, {_OR_UNSET}."
        )
    if isinstance(error, httpx.HTTPError | OSError | RuntimeError):
        return VolbreakError(f"{server} does not answer: {error}. Start it, {_OR_UNSET}.")
    return VolbreakError(
        f"{server} does not answer as one ({type(error).__name__}). Check that its address ends in "
        f"/api, {_OR_UNSET}."
    )
