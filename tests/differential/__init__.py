"""Runs the same programs on `multiprocessing` and on `lwshm.sync`, and compares what they see.

program, generator, sizes, samples    what to run, as plain data
comparison, launch                    running it on each module, and the verdict
side                                  the fresh process that runs it on one, by means of
queues, pools, items, limits, resources, sabotage
"""
