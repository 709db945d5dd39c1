"""What `atomistic` and `meshless` both need and neither may own: errors, kernels, regions, text.

Private to this distribution. The public packages export the error classes.
"""
