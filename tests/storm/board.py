"""The file that a storm's processes share: the locks, their data, and all that is found out.

Each seat has one writer at a time, so the counts need no lock, and a kill loses nothing.
"""

SEATS = 28  # one for each thread that locks, passed on when it dies
CELLS = 32  # one for each lock

# A cell is a lock word, two halves that are equal outside a write, and a mark for each seat.
FIRST_HALF, SECOND_HALF, MARKS = 1, 2, 3
CELL_BYTES = 256

PHASES = ("not begun", "holding", "acquiring", "releasing", "in a burst of empty holds", "idle")
NOT_BEGUN, HOLDING, ACQUIRING, RELEASING, IN_A_BURST, IDLE = range(len(PHASES))
VIOLATIONS = (
    *("two holders", "torn data", "no progress", "leak", "error"),
    *("false wake-up", "missed wake-up", "early pass", "split round"),
    *("false deadlock", "false refusal", "wrong key"),
)
REACTIONS = ("raised", "took another lock", "asked for the same lock")
COUNTS = (
    *("holds", "refusals", "notices", "notifications", "stops", "outside kills", "rounds"),
    *("contended", "queued", "cut holds", "control leaks", "cancellations"),
    *("detached holds", "dropped holds", "handovers", "passed permits", "reentries"),
    *("siblings' steps", "private tries", "tries beside the stopped", "keys audited"),
    *("kills after growth", "kills after forgetting"),
    *PHASES,  # the kills in each
    *REACTIONS,
    *VIOLATIONS,
)
_COUNT_AT = {name: 1 + position for position, name in enumerate(COUNTS)}
_NOTE_AT = 512
_SEAT_BYTES = 2048

RUN, LULL, END = range(3)
_SEATS_AT = CELLS * CELL_BYTES
_ORDER_AT = _SEATS_AT + SEATS * _SEAT_BYTES
_SIZE = _ORDER_AT + 8


class Cell:
    def __init__(self, number, memory):
        self.number = number
        self.memory = memory
        self.fields = memory.cast("Q")
        self.marks = self.fields[MARKS : MARKS + SEATS]


class Seat:
    def __init__(self, number, memory):
        self.number = number
        self._fields = memory[:_NOTE_AT].cast("Q")
        self._note = memory[_NOTE_AT:]

    @property
    def phase(self):
        return self._fields[0]

    def begin(self, phase):
        self._fields[0] = phase

    def add(self, name, amount=1):
        self._fields[_COUNT_AT[name]] += amount

    def count(self, name):
        return self._fields[_COUNT_AT[name]]

    def report(self, violation, details):
        self.add(violation)  # first, in case there is no time for the rest
        if not self._note[0]:
            text = f"{violation}: ".encode() + details.encode()[-len(self._note) + 32 :]
            self._note[: len(text)] = text

    def first_report(self):
        return bytes(self._note).rstrip(b"\0").decode(errors="replace")


class Board:
    def __init__(self, segment, path):
        self.path = path
        self.segment = segment
        self.domain = segment.domain
        self.region = segment.map_file(path, size=_SIZE)
        memory = self.region.buf
        self.cells = [Cell(n, memory[n * CELL_BYTES :][:CELL_BYTES]) for n in range(CELLS)]
        seats = memory[_SEATS_AT:]
        self.seats = [Seat(n, seats[n * _SEAT_BYTES :][:_SEAT_BYTES]) for n in range(SEATS)]
        self._order = memory[_ORDER_AT:].cast("Q")

    @property
    def order(self):
        """What the driver wants of the nurseries: RUN, LULL or END."""
        return self._order[0]

    @order.setter
    def order(self, order):
        self._order[0] = order

    def total(self, *names):
        return sum(seat.count(name) for seat in self.seats for name in names)
