"""The two ways of compiling a kernel: by numba's public interface, and by our own linker."""
