"""What `atomistic` and `meshless` both need: errors, kernels, regions, conditions and the run loop.

Private to this distribution. The public packages export the error classes.
"""
