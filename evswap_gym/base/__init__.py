"""What every layer stands on: types, validation, text, atomic writes, compilation and colours.
Nothing here knows of a station."""
