# Compiled only to see the board's constants.
