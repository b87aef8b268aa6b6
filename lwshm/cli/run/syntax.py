"""Reading the words of `lwshm run` as flock(1) reads its own."""

import os

import click

_NAMES = 2  # SEGMENT and LOCK
# All of flock's, so that a prefix means here what it means there, or is refused by both.
_FLOCKS_OPTIONS = (
    *("--shared", "--exclusive", "--nonblocking", "--nb", "--timeout", "--wait", "--help"),
    *("--conflict-exit-code", "--unlock", "--close", "--no-fork", "--verbose", "--version"),
)


class FlockCommand(click.Command):
    """Options end where the command begins, with or without `--`, and misuse has flock's status."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, self._options_first(list(args)))
        except click.UsageError as error:
            error.exit_code = os.EX_USAGE  # type: ignore[misc]
            raise

    def _options_first(self, words: list[str]) -> list[str]:
        options: list[str] = []
        names: list[str] = []
        while words and words[0] != "--":
            if words[0].startswith("-") and words[0] != "-":
                words[0] = _in_full(words[0])
                length = 2 if self._takes_next_word(words[0]) else 1
                if length > len(words):
                    return words  # for click to report
                options, words = options + words[:length], words[length:]
            elif len(names) < _NAMES:
                names.append(words.pop(0))
            else:
                break
        if words and (missing := _NAMES - len(names)):  # `--` came first, for a name with a dash
            names, words = names + words[1 : 1 + missing], words[1 + missing :]
        return [*options, "--", *names, *(words[1:] if words[:1] == ["--"] else words)]

    def _takes_next_word(self, word: str) -> bool:
        last = word if word.startswith("--") else f"-{word[-1]}"  # of a cluster such as -sw
        options = (option for option in self.params if isinstance(option, click.Option))
        return any(last in option.opts and not option.is_flag for option in options)


def _in_full(word: str) -> str:
    """getopt takes any prefix that only one long option has."""
    prefix, equals, value = word.partition("=")
    matches = [option for option in _FLOCKS_OPTIONS if option.startswith(prefix)]
    return matches[0] + equals + value if len(matches) == 1 else word
