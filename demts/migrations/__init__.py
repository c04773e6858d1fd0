"""All that is particular to the files of earlier releases. `docs/stream-format.md` lists their versions.

`streams` says what an older stream lacks. `old_settings` and `old_batches` read a checkpoint of version 1 or
2, and `old_plain` draws plain shots in the batches that such a checkpoint holds.
"""
