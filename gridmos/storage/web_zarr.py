"""A Zarr store at an http(s) URL, read with the same retries as every other request."""

from __future__ import annotations

import asyncio
import re
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from typing import Any, NoReturn
from urllib.parse import quote, unquote, urljoin

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from gridmos.core.errors import InputError
from gridmos.storage import http

METADATA = ("zarr.json", ".zmetadata", ".zgroup", ".zarray", ".zattrs")


class WebZarr(Store):
    """Only a 404 means that a chunk was never written: a failing server never reads as missing."""

    supports_writes = supports_partial_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: str) -> None:
        super().__init__(read_only=True)
        self.url = url.rstrip("/")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WebZarr) and other.url == self.url

    def __str__(self) -> str:
        return self.url

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._fetch, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._fetch, key, RangeByteRequest(0, 1)) is not None

    def _fetch(self, key: str, part: ByteRequest | None) -> bytes | None:
        url = f"{self.url}/{quote(key)}"
        with suppress(http.NotFound):
            return self._guess(url) if key.endswith(METADATA) else _get(url, part)
        return None

    def _guess(self, url: str) -> bytes | None:
        """Zarr guesses at the names of metadata, and a bucket may refuse what it lacks. So a name
        is absent if it is refused both before and after the store has given another."""
        with suppress(http.Refused):
            return http.get(url, http.GUESS)
        self._require_answer()
        with suppress(http.Refused):
            return http.get(url, http.GUESS)
        return None

    def _require_answer(self) -> None:
        """Raise an outage if the server refuses the whole store."""
        http.first_present([f"{self.url}/{name}" for name in METADATA])

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """From the links of a folder's page, for a store without consolidated metadata."""
        folder = f"{self.url}/{quote(prefix)}".rstrip("/") + "/"
        try:
            page = (await asyncio.to_thread(http.get, folder)).decode(errors="replace")
        except (InputError, http.Refused) as error:
            await asyncio.to_thread(self._require_answer)
            raise InputError(
                f"{self.url} has no consolidated metadata, and its server lists no folders. "
                "Run zarr.consolidate_metadata on it, or download it."
            ) from error
        links = (urljoin(folder, link) for link in re.findall(r"""href=["']([^"'?#]+)""", page))
        names = {link[len(folder) :].strip("/") for link in links if link.startswith(folder)}
        for name in sorted(name for name in names if name and "/" not in name):
            yield unquote(name)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{self.url} can only be read over HTTP. Use a local path or an s3 URL.")

    set = set_partial_values = delete = list = list_prefix = _refuse


def _get(url: str, part: ByteRequest | None) -> bytes:
    if part is None:
        return http.get(url)
    if isinstance(part, RangeByteRequest):
        return http.get_range(url, part.start, part.end - part.start)
    if isinstance(part, OffsetByteRequest):
        return http.get_range(url, part.offset, None)
    return http.get_range(url, max(int(http.describe(url)[0]) - part.suffix, 0), None)
