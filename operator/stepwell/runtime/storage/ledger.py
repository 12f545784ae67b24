"""What `status.state` holds: a run's folded state, and the facts that the mirror has yet to confirm.

Each of the two is inline until it outgrows INLINE_BYTES. Then it moves to a page in blobs, so a write stays small
however long the run is and however long the mirror is away. Small pages are merged, so their list stays short too.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from pydantic import TypeAdapter, ValidationError

from stepwell.api import limits
from stepwell.api.names import RUN, Ref, status_of
from stepwell.api.values import Object
from stepwell.engine.state.facts import AnyFact, Failure, Record
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step_table import StepTable
from stepwell.runtime.storage.blobs import get_state, put_state
from stepwell.runtime.storage.packing import UnreadableError, pack, unpack
from stepwell.runtime.store import ConflictError, Store, StoreError

INLINE_BYTES = 16 * limits.KIB
LARGEST_INLINE_BYTES = 256 * limits.KIB
"""While blobs are refused, as by a quota."""
LARGEST_ENDING_BYTES = 768 * limits.KIB
"""The rest is kept for cleaning up and ending. With the spec and the readable status, it still fits in etcd."""
_BYTES_PER_ITEM, _WIDEST, _PACKED_BYTES = 1536, 128, 24 * limits.KIB
BATCH_BYTES = 8 * limits.MIB
_MERGED_BYTES = 4 * limits.MIB
_MERGED_PAGES = 8
_MERGED_GROWTH = 4
_BYTES_PER_VISIT = 16

_PAGED_FACTS = ("start", "continued", "published", "returned")
_BLANK = RunState()
_FACTS = TypeAdapter(tuple[AnyFact, ...])


class NoRoomError(StoreError):
    """The state is too big for the status, and blobs are refused."""


class OvertakenError(UnreadableError, ConflictError):
    """A page went, by a later write or with its run, after the run was read. Nothing is lost: read the run again."""


class Page(Record):
    first: int
    last: int
    """It covers the facts from `first` to `last`."""
    blobs: tuple[str, ...]
    size: int = _MERGED_BYTES
    """Before packing. A page from a release that did not note it is never merged."""


def _split(pages: Sequence[Page], size: int) -> tuple[Sequence[Page], Sequence[Page]]:
    """The pages to keep, and the latest ones, to be merged with a new page of this size.

    A merged page is several times the size of each of its parts, so a byte is rewritten only a few times.
    """
    cut, total, largest = len(pages), size, size
    for count, page in enumerate(reversed(pages), 1):
        total, largest = total + page.size, max(largest, page.size)
        if total > _MERGED_BYTES:
            break
        if count + 1 >= _MERGED_PAGES and total >= _MERGED_GROWTH * largest:
            cut = len(pages) - count
    return pages[:cut], pages[cut:]


async def _new_page(store: Store, run: Ref, first: int, last: int, data: bytes) -> Page:
    return Page(first=first, last=last, blobs=await put_state(store, run, data), size=len(data))


class Envelope(Record):
    state: RunState = RunState()
    """Without the large parts that have not changed since the last page."""
    pages: tuple[Page, ...] = ()
    backlog: tuple[Page, ...] = ()
    facts: tuple[AnyFact, ...] = ()
    refusals: dict[str, Failure] | None = None


def state_text(run: Object) -> str | None:
    text: str | None = status_of(run).get("state")
    return text


def open_envelope(run: Object) -> Envelope:
    text = state_text(run)
    try:
        return Envelope() if text is None else Envelope.model_validate_json(unpack(text))
    except ValidationError as error:
        raise UnreadableError(f"status.state is not a run's state ({error.errors()[0]['msg']})") from None


async def _read_page(store: Store, run: Ref, text: str | None, page: Page) -> bytes:
    """`text` is the `status.state` that names the page. The page is lost only if the run still has that."""
    try:
        return await get_state(store, run, page.blobs)
    except UnreadableError:
        current = await store.get(RUN, run.namespace, run.name)
        if current is None or state_text(current) != text:
            raise OvertakenError(f"run {run.name!r} changed while it was read; try again") from None
        raise


def _joined(parts: Sequence[RunState]) -> Object:
    """The paged fields of the last part, which is the inline one. Pages may still hold what it has dropped."""
    kept = {name: next(filter(None, (getattr(part, name) for part in reversed(parts))), None) for name in _PAGED_FACTS}
    since = kept["continued"].seq if kept["continued"] else 0
    steps = {name: step for part in parts for name, step in part.steps.items() if step.seq > since}
    queued, answered = set(parts[-1].inbox), set(parts[-1].updates.values())
    logs_since = parts[-1].logs_since or 0
    return kept | {
        "logs": {name: tail for part in parts for name, tail in part.logs.items() if tail.seq >= logs_since},
        "steps": StepTable(dict(sorted(steps.items(), key=lambda item: item[1].seq))),
        "signals": {seq: fact for part in parts for seq, fact in part.signals.items() if seq in queued},
        "answers": {seq: fact for part in parts for seq, fact in part.answers.items() if seq in answered},
    }


@dataclass(frozen=True)
class Ledger:
    state: RunState = field(default_factory=RunState)
    pages: tuple[Page, ...] = ()
    backlog: tuple[Page, ...] = ()
    facts: tuple[AnyFact, ...] = ()
    text: str | None = None
    """The value of `status.state` that stands for all this."""
    refusals: Mapping[str, Failure] = field(default_factory=dict)
    """The updates that were turned away and do not say so yet. Storing that keeps another leader from taking one."""

    @classmethod
    def inline(cls, run: Object) -> "Ledger":
        """Its state lacks what is in pages. That is enough to read its facts."""
        envelope, text = open_envelope(run), state_text(run)
        return cls(envelope.state, envelope.pages, envelope.backlog, envelope.facts, text, envelope.refusals or {})

    @classmethod
    async def load(cls, store: Store, run: Object) -> "Ledger":
        inline = cls.inline(run)
        parts = [
            RunState.model_validate_json(await _read_page(store, Ref.of(run), inline.text, page))
            for page in inline.pages
        ]
        return replace(inline, state=inline.state.model_copy(update=_joined([*parts, inline.state])))

    @property
    def blobs(self) -> set[str]:
        return {name for page in self.pages + self.backlog for name in page.blobs}

    async def facts_after(self, store: Store, run: Ref, seq: int) -> list[AnyFact] | None:
        """The facts that follow `seq`, or the first BATCH_BYTES of them.

        None if they were dropped: the mirror was off then, or has lost what it confirmed.
        """
        found: list[AnyFact] = []
        size = 0
        for page in (page for page in self.backlog if page.last > seq):
            found += _FACTS.validate_json(data := await _read_page(store, run, self.text, page))
            if (size := size + len(data)) >= BATCH_BYTES:
                break
        else:
            found += self.facts
        found = [fact for fact in found if fact.seq > seq]
        return found if found and found[0].seq == seq + 1 else None

    async def extended(
        self,
        store: Store,
        run: Ref,
        state: RunState,
        facts: Sequence[AnyFact],
        mirrored: int,
        is_ending: bool = False,
    ) -> "Ledger":
        """The ledger to write next. Any blobs that it names are stored before it is returned."""
        ledger = Ledger(
            state,
            self.pages,
            tuple(page for page in self.backlog if page.last > mirrored),
            tuple(fact for fact in (*self.facts, *facts) if fact.seq > mirrored),
            refusals=self.refusals,
        )
        text = pack(data := ledger._serialise())
        # Items are alike, so they pack well, and a wide run would otherwise make two blobs with each write.
        width = min(sum(fan.running for fan in state.fans.values()), _WIDEST) if len(text) < _PACKED_BYTES else 0
        room = INLINE_BYTES + _BYTES_PER_ITEM * width
        if len(data) > 2 * room - INLINE_BYTES:
            try:
                spilled = await ledger._spill(store, run, room)
            except StoreError as error:
                if len(text) > (LARGEST_ENDING_BYTES if is_ending else LARGEST_INLINE_BYTES):
                    raise NoRoomError(f"its state needs a WorkflowBlob, which cannot be stored: {error}") from None
            else:
                ledger, text = spilled, text if spilled is ledger else pack(spilled._serialise())
        return replace(ledger, text=text)

    def _beyond(self, pages: Sequence[Page]) -> Object:
        """The parts of the state that have changed since these pages."""
        paged = pages[-1].last if pages else 0
        state = self.state
        return {
            **{name: fact if (fact := getattr(state, name)) and fact.seq > paged else None for name in _PAGED_FACTS},
            "steps": dict(reversed(list(state.steps.changed_after(paged)))),
            "signals": {seq: fact for seq, fact in state.signals.items() if seq > paged},
            "answers": {seq: fact for seq, fact in state.answers.items() if seq > paged},
            "logs": {name: tail for name, tail in state.logs.items() if tail.seq > paged},
        }

    def _serialise(self) -> bytes:
        inline = self.state.model_copy(update=self._beyond(self.pages))
        envelope = Envelope.model_construct(
            state=inline, pages=self.pages, backlog=self.backlog, facts=self.facts, refusals=dict(self.refusals) or None
        )
        return envelope.model_dump_json(exclude_none=True).encode()

    async def _spill(self, store: Store, run: Ref, room: int) -> "Ledger":
        ledger = self
        if len(data := _FACTS.dump_json(self.facts, exclude_none=True)) > room:
            ledger = replace(ledger, backlog=await self._longer_backlog(store, run, data), facts=())
        if len(data := self._page_after(self.pages)) > room:
            kept, merged = _split(self.pages, len(data))
            # This visits every step, so a large run does it only with a write that is large as well.
            if merged or len(self.state.steps) * _BYTES_PER_VISIT <= len(data):
                kept = self._live(kept)
            first = kept[-1].last + 1 if kept else 1
            page = await _new_page(store, run, first, self.state.seq, self._page_after(kept) if merged else data)
            ledger = replace(ledger, pages=(*kept, page))
        return ledger

    def _page_after(self, pages: Sequence[Page]) -> bytes:
        return _BLANK.model_copy(update=self._beyond(pages)).model_dump_json(exclude_none=True).encode()

    async def _longer_backlog(self, store: Store, run: Ref, data: bytes) -> tuple[Page, ...]:
        kept, merged = _split(self.backlog, len(data))
        try:
            lists = [*[await get_state(store, run, page.blobs) for page in merged], data]
        except UnreadableError:  # A lost page costs the mirror some facts. It must not stop the run.
            kept, merged, lists = self.backlog, (), [data]
        first = merged[0].first if merged else self.facts[0].seq
        joined = b"[" + b",".join(each[1:-1] for each in lists) + b"]"
        return (*kept, await _new_page(store, run, first, self.facts[-1].seq, joined))

    def _live(self, pages: Sequence[Page]) -> list[Page]:
        """The pages that hold something that has not changed since."""
        state = self.state
        kept = (fact.seq for name in _PAGED_FACTS if (fact := getattr(state, name)))
        logged = (tail.seq for tail in state.logs.values())
        changes = sorted([*kept, *logged, *state.inbox, *state.answers, *(step.seq for step in state.steps.values())])
        return [page for page in pages if bisect_left(changes, page.first) < bisect_left(changes, page.last + 1)]
