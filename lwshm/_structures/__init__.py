"""The insides of the linked list and the hash table.

It may use `_names` and the layers below that.
"""
