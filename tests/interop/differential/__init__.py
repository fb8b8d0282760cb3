"""Seeded random commands, to send to Cubby and to Valkey alike.

A family is a module in `families/` with:

- `step(dice)`: the next command, as words or as a `Check`, or a list of `Check`s;
- `CONTENTS`, optionally: by type name, a function from a key to the `Check` that reads all of it;
- `SETUP`, optionally: commands to run first, such as a CONFIG SET that lowers a threshold.
"""
