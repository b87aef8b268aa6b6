"""An exact lock for any key. docs/internals/keys.md says how a key gets a word, and gives it up.

`locks` has what users get. Beneath it, `bindings` is the table in shared memory, `pins` and
`fast_paths` are the two ways into it, and `sweeps` frees what the dead and the departed have left.
"""
