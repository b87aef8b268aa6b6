"""What each call on a structure may do, as functions of a state that is a plain tuple.

Each gives every pair of a new state and a result that would be right. An error is its class's name.
"""

FULL, GONE, EMPTY = "LimitError", "KeyError", "IndexError"


class ListModel:
    """The state is the items. They are all different, so each also stands for its node."""

    def __init__(self, capacity):
        self.capacity = capacity

    def len(self, items):
        return [(items, len(items))]

    def insert(self, items, position, item):
        if len(items) == self.capacity:
            return [(items, FULL)]
        return [((*items[:position], item, *items[position:]), None)]

    def append(self, items, item):
        return self.insert(items, len(items), item)

    def appendleft(self, items, item):
        return self.insert(items, 0, item)

    def insert_before(self, items, node, item):
        return self.insert(items, items.index(node), item) if node in items else [(items, GONE)]

    def insert_after(self, items, node, item):
        return self.insert(items, items.index(node) + 1, item) if node in items else [(items, GONE)]

    def remove(self, items, node):
        return [(tuple(item for item in items if item != node), None if node in items else GONE)]

    def item(self, items, node):
        return [(items, node if node in items else GONE)]

    def popleft(self, items):
        return [(items[1:], items[0] if items else EMPTY)]

    def pop(self, items):
        return [(items[:-1], items[-1] if items else EMPTY)]


class TableModel:
    """The state is the pairs of a key and a value, sorted."""

    def __init__(self, capacity):
        self.capacity = capacity

    def len(self, pairs):
        return [(pairs, len(pairs))]

    def get(self, pairs, key):
        return [(pairs, dict(pairs).get(key))]

    def store(self, pairs, key, value, result):
        after = tuple(sorted({**dict(pairs), key: value}.items()))
        return [(after, result) if len(after) <= self.capacity else (pairs, FULL)]

    def set(self, pairs, key, value):
        return self.store(pairs, key, value, None)

    def setdefault(self, pairs, key, default):
        value = dict(pairs).get(key, default)
        return self.store(pairs, key, value, value)

    def modify(self, pairs, key, function):
        value = function(dict(pairs).get(key))
        return self.store(pairs, key, value, value)

    def pop(self, pairs, key):
        return [(tuple(pair for pair in pairs if pair[0] != key), dict(pairs).get(key, GONE))]

    def popitem(self, pairs):
        return [(self.pop(pairs, pair[0])[0][0], pair) for pair in pairs] or [(pairs, GONE)]
