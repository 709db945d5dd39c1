"""What `atomistic` and `meshless` both need and neither may own: errors, compile options, text, memory.

Private to this distribution. The public packages export the error classes.
"""
