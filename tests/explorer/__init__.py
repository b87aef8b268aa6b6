"""Runs lwshm's real source on a simulated machine, under schedules and faults of its choosing.

source     loads the product, with a bug planted if asked
scheduler  threads, and the choices between their steps
machine    the third body of lwshm/machine.py
world      simulated processes that use locks
loop       asyncio's stand-ins, under the product's own coroutines
contender  the product's calls, as scripts make them; more are in attendee and courier
referee    what must hold at every step; for events and barriers, see gatherings
sleepers   what must hold whenever nobody can run
search     exhaustive and seeded search, and replay
scenarios  who does what, in a few lines each; patience and long queues have their own files
bugs       the faults that prove that the search can fail

structures and channels have the scenarios and bugs of the list and the table, and of queues.
records has the bugs of transactions and batches, beside record_scenarios, record_users and
record_world. cuts lets a signal handler into their source after any call.
keys has the scenarios and bugs of keyed locks, beside key_users, key_referee and key_world.
"""
