"""How lists from the history are asked for and sent: a page with a link to the next, or a whole stream."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from fusion_store import Cursor
from fusion_store.history.spans import Key, Keyed, Span, cursor_of, number_of, walk
from service.center import center_of
from service.errors import Refusal
from service.routes.parameters import CursorQuery, FromQuery, ToQuery, read_span

DEFAULT_PAGE = 100
MAX_PAGE = 1000


@dataclass
class Listing:
    """The parameters of a list."""

    start: FromQuery = None
    end: ToQuery = None
    limit: Annotated[
        int | None, Query(ge=1, le=MAX_PAGE, description="By default 100; with `from` or `to`, no limit")
    ] = None
    order: Annotated[Literal["newest", "oldest"], Query(description="Which come first")] = "newest"
    before: CursorQuery = None
    after: CursorQuery = None

    @property
    def is_timed(self) -> bool:
        return self.start is not None or self.end is not None

    def span(self, key_of: Callable[[Cursor], Key | None], by_time: bool) -> Span:
        def key(field: str, text: str) -> Key:
            cursor = Cursor.parse(text)
            if found := key_of(cursor) if by_time else Key(0, number_of(cursor)):
                return found
            raise Refusal(410, f"{field}: nothing that is kept has this cursor")

        span = read_span(self.start, self.end) if by_time else Span(by_time=False)
        if self.before:
            span = replace(span, before=min(span.before, key("before", self.before)))
        if self.after and self.after != "0":
            span = replace(span, after=max(span.after, key("after", self.after)))
        return replace(span, newest_first=self.order == "newest")

    def rows(
        self, request: Request, read: Callable[[Span, int], Sequence[Keyed]], span: Span
    ) -> tuple[Iterable[Keyed], dict[str, str]]:
        """The rows that are asked for, and the header that leads to the next page."""
        if self.limit is None and self.is_timed:
            return walk(read, span), {}
        page = read(span, limit := self.limit or DEFAULT_PAGE)
        if len(page) < limit:
            return page, {}
        return page, link(request, "before" if span.newest_first else "after", cursor_of(page[-1].key.cursor))


def link(request: Request, parameter: str, value: object) -> dict[str, str]:
    query = request.url.include_query_params(**{parameter: value}).query
    return {"Link": f'<{request.scope["raw_path"].decode("latin-1")}?{query}>; rel="next"'}


def json_list(items: Iterable[str], opening: str = "[", closing: str = "]") -> Iterator[str]:
    yield opening
    for index, item in enumerate(items):
        yield f",{item}" if index else item
    yield closing


async def streamed(
    request: Request, pieces: Iterator[str], media_type: str, headers: dict[str, str] | None = None
) -> Response:
    """An error in the first chunk gets its status. A later one breaks the connection, so that none goes unseen."""
    chunks = center_of(request).history.stream(pieces)
    first = await anext(chunks, b"")

    async def body() -> AsyncIterator[bytes]:
        yield first
        async for chunk in chunks:
            yield chunk

    return StreamingResponse(body(), headers=headers, media_type=media_type)
