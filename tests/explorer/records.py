"""Planted bugs for records and batches, and their command: `python -m explorer.records --help`."""

import functools

from . import suite
from .record_scenarios import SCENARIOS
from .scheduler import Budget

Bug = functools.partial(suite.Bug, SCENARIOS)
WRONG, HELD = "no whole transactions leave", "left a lock held"
UNNOTICED, LEAKED, ROBBED = "its lock no notice", "leaked a journal", "no writer died"
SLANDER = "call an untouched file overwritten"

SAVE = "            locks.save_in(journal, self.count)\n"
PUBLISH = "            journal.publish(count)  # from here, survivors undo them\n"
COMMIT = "            self.commit()\n"
FREE = "            machine.store64(self.address + layout.JOURNAL_OWNER, 0)\n"
RESTORE = "                self.restore(index, span, (marked >> 1) - span.first)\n"
MARK = "machine.store64(self.entry(index), marked | layout.UNDONE)"
STEP_IN = "    if not machine.cas(word, size, value, value + share):\n"
STEP_OUT = "    if not machine.cas(word, size, value, value - share):\n"
LANE_SAVE = "    lane.journal.save(lane.used - 1, lane.span, index)\n"
LANE_PUBLISH = "    lane.journal.publish(lane.used)\n"
LANE_COMMIT = "        lane.journal.commit()\n"

BUGS = {
    "entries are published before they are saved": Bug(
        "records.attempts", SAVE + PUBLISH, PUBLISH + SAVE, "transfers", Budget(deaths=1), WRONG
    ),
    "the locks are released before the commit": Bug(
        "records.attempts",
        "            journal.close(self.owner)\n",
        "            self.newest.release()\n            journal.close(self.owner)\n",
        "transfers",
        Budget(deaths=1),
        UNNOTICED,
    ),
    "a journal is freed before the commit": Bug(
        "records.journals",
        COMMIT + FREE,
        FREE + COMMIT,
        "transfers",
        Budget(deaths=1),
        "a free journal has a pending entry",
    ),
    "an entry that is undone gets no mark": Bug(
        "records.journals", MARK, "pass", "rolled-back", Budget(), UNNOTICED
    ),
    "an entry is marked before it is undone": Bug(
        "records.journals",
        RESTORE,
        f"                {MARK}\n{RESTORE}",
        "rolled-back",
        Budget(deaths=1),
        WRONG,
    ),
    "a block that raises is not undone": Bug(
        "records.attempts",
        "self.must_undo or failed or",
        "self.must_undo or",
        "undone",
        Budget(),
        WRONG,
    ),
    "the old journal is closed before the larger is published": Bug(
        "records.attempts",
        "            larger.publish(self.count)",
        "            old.close(self.owner)\n            larger.publish(self.count)",
        "grows",
        Budget(deaths=1),
        WRONG,
    ),
    "an outgrown journal stays open past the commit": Bug(
        "records.attempts",
        "        self.close_other_journal()\n        return larger\n",
        "        self.other_journal = None\n        return larger\n",
        "grows",
        Budget(),
        LEAKED,
    ),
    "only one of two twin journals is undone": Bug(
        "records.rollback",
        "            lost.append(journal)\n",
        "            lost.append(journal)\n            break\n",
        "twins",
        Budget(deaths=1),
        UNNOTICED,
    ),
    "a failed entry drops the notice": Bug(
        "records.record_locks",
        "ownership.release(lock, self.holder, hold, True)",
        "ownership.release(lock, self.holder, hold, False)",
        "notice-kept",
        Budget(),
        UNNOTICED,
    ),
    "a reader undoes nothing": Bug(
        "records.blocks",
        "            locks.take(self._timeout)\n            rollback.repair(locks)\n",
        "            locks.take(self._timeout)\n",
        "many-dead",
        Budget(),
        WRONG,
    ),
    "a sweep undoes records whose locks it missed": Bug(
        "records.record_locks",
        "if at not in missed:",
        "if True:",
        "still-pending",
        Budget(1),
        WRONG,
    ),
    "a journal is taken over with entries pending": Bug(
        "records.attempts", "if not journal.pending():", "if True:", "short-view", Budget(), WRONG
    ),
    "a journal that is taken over stays open": Bug(
        "records.attempts",
        "journal.commit()  # or",
        "pass  # or",
        "take-over",
        Budget(deaths=1),
        WRONG,
    ),
    "a journal that cannot be taken over is kept": Bug(
        "records.attempts",
        "            if not journal.pending():\n",
        "            if journal.pending():\n"
        "                self.other_journal = journal\n"
        "                return False\n"
        "            if True:\n",
        "short-view",
        Budget(),
        LEAKED,
    ),
    "a claim is noted only once it has succeeded": Bug(
        "records.attempts",
        "        self.other_journal = journal  # first, so that no interrupt can leak it\n"
        "        return journal.change_owner(0, self.owner)\n",
        "        is_ours = journal.change_owner(0, self.owner)\n"
        "        self.other_journal = journal\n        return is_ours\n",
        "transfers-portable",
        Budget(exceptions=1),
        LEAKED,
    ),
    "a failed add leaves its entries published": Bug(
        "records.attempts",
        "self.journal.publish(self.count)",
        "pass",
        "add-then-other-portable",
        Budget(deaths=1, exceptions=1),
        UNNOTICED,
    ),
    "an add that times out keeps what it has taken": Bug(
        "records.attempts",
        "                        locks.release()\n",
        "",
        "entry-gives-up",
        Budget(),
        HELD,
    ),
    "a thread that ends keeps its journal": Bug(
        "records.attempts",
        "if self.holder.generation == machine.generation():",
        "if False:",
        "thread-ends",
        Budget(),
        LEAKED,
    ),
    "a nested block keeps its copies from the one around it": Bug(
        "records.attempts",
        "savepoint.pass_to(self.savepoints[-2])",
        "pass",
        "nested-deep",
        Budget(),
        "nested block is not undone",
    ),
    "an end that a handler skipped goes unnoticed": Bug(
        "records.skipped_ends",
        "block._end(True)",
        "pass",
        "same-pair-cut",
        Budget(exceptions=1),
        HELD,
    ),
    "a new segment believes the old one's process numbers": Bug(
        "records.opening", "table.journals.disown()", "pass", "lost-short-view", Budget(), LEAKED
    ),
    "a record that a transaction changed counts as a witness": Bug(
        "records.witnesses", " or number - 1 in touched", "", "witnesses", Budget(1), SLANDER
    ),
    "witnesses count before they are whole": Bug(
        "records.witnesses",
        "began & WHOLE and ",
        "",
        "witnesses-renewed",
        Budget(deaths=1),
        SLANDER,
    ),
    "a run enters with no STEPPING tag": Bug(
        "_protocol.run_steps",
        "    machine.store64(tag, stepping)\n" + STEP_IN,
        STEP_IN,
        "mutex-run-tried",
        Budget(1),
        ROBBED,
    ),
    "a run clears its tag before it leaves": Bug(
        "_protocol.run_steps",
        "    machine.store64(tag, stepping)\n" + STEP_OUT,
        "    machine.store64(tag, 0)\n" + STEP_OUT,
        "mutex-run-tried",
        Budget(1),
        ROBBED,
    ),
    "a run keeps its tag after a failed CAS": Bug(
        "_protocol.run_steps",
        STEP_IN + "        machine.store64(tag, 0)\n",
        STEP_IN,
        "mutex-run-tried",
        Budget(1),
        "left a tag",
    ),
    "a run reads again what its holder reads already": Bug(
        "_protocol.run_steps",
        "if may_hold_some and holds.tag_of(key):",
        "if False:",
        "rwlock-runs-nested",
        Budget(1),
        "NotOwnerError",
    ),
    "the end of one run hides another's tags": Bug(
        "_holders.tag_space",
        "            if is_lent:\n",
        "            if False:\n",
        "mutex-runs-nested",
        Budget(),
        ROBBED,
    ),
    "a census overlooks its own process's runs": Bug(
        "_slots.census",
        "else table.tag_of(key)",
        "else 0",
        "mutex-run-siblings",
        Budget(),
        "together",
    ),
    "a census indexes the living": Bug(
        "_slots.census",
        "        if slots.is_alive(owner):\n            return UNKNOWN\n",
        "",
        "mutex-run-strangers",
        Budget(),
        "together",
    ),
    "a lane publishes an entry before it is saved": Bug(
        "_kernels.fast_paths",
        LANE_SAVE + LANE_PUBLISH,
        LANE_PUBLISH + LANE_SAVE,
        "lane-transfers",
        Budget(deaths=1),
        WRONG,
    ),
    "a lane releases a record before the commit": Bug(
        "_kernels.fast_paths",
        LANE_COMMIT,
        "        leave_last(lane)\n" + LANE_COMMIT,
        "lane-transfers",
        Budget(deaths=1),
        UNNOTICED,
    ),
    "a lane commits before it has undone": Bug(
        "_kernels.fast_paths",
        "        for entry in range(lane.used if must_undo",
        LANE_COMMIT + "        for entry in range(lane.used if must_undo",
        "lane-undone",
        Budget(deaths=1),
        WRONG,
    ),
    "a lane that settles drops a hold": Bug(
        "_kernels.lanes",
        "for entry in range(used):",
        "for entry in range(1, used):",
        "mutex-lane-settles",
        Budget(),
        "NotOwnerError",
    ),
    "a census overlooks its own process's lanes": Bug(
        "_holders.holds",
        "return census.UNKNOWN",
        "pass",
        "mutex-lane-siblings",
        Budget(),
        "together",
    ),
}

main = suite.command(SCENARIOS, BUGS, "Search the schedules of records, and of batches of locks.")

if __name__ == "__main__":
    main()
