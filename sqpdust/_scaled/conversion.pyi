# Only kernels use it, through `conversion.pxd`.
