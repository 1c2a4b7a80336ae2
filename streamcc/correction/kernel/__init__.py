"""The correction kernel: one pass over a frame, compiled for its layout and for the steps in use.

    codes → R'G'B' → linear → map → matrix → profile → R'G'B' → tone → highlights → codes

`color.py` emits those steps, `blocks.py` unpacks a layout's samples for them, and `rows.py` is the
loop. Three forms skip linear light: plain gains as straight lines, and the camera model as a
quadratic, both in 16-bit integers for 8-bit frames; and for those a cube of a profile's results.
`packed.py` is that quadratic for a mild cast, on RGB that is not unpacked.
`develop.py` is a second loop, which takes sensor data through the same steps to sRGB.
"""
