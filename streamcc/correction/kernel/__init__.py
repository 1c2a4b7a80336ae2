"""The correction kernel: one pass over a frame, compiled for its layout and for the steps in use.

    codes → R'G'B' → linear → matrix → profile → R'G'B' → tone → highlights → codes

`color.py` emits those steps, `blocks.py` unpacks a layout's samples for them, and `rows.py` is the
loop. There are short cuts: plain gains as straight lines, which take 16-bit integers for 8-bit
frames; and for those frames a cube that holds a profile's results.
"""
