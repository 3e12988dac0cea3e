"""What the compiled searches share: a decorator for their parts, and names for array types."""

from numba import float64, int32, int64, njit

# A part is compiled into its caller, which has the signature and the cache. Parts allocate
# nothing, and leaving out wrappers and reference counts halves the time to compile them.
part = njit(
    fastmath=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
)

F1, F2, F3 = float64[::1], float64[:, ::1], float64[:, :, ::1]
I1, I2, SHORT_I1 = int64[::1], int64[:, ::1], int32[::1]
