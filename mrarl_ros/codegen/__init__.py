"""`@kernel`, `Struct`, and the translation of kernels to C99.

`jit` marks the kernels, `struct` lays out their state, and `library` finds their compiled form.

`program` collects the kernels that are needed. `statements` translates one of them, with the help
of `expressions`, `operators` and `functions`. `values` says what each Python type is in C, and
`c/runtime.h` holds the operations that the generated code calls. `extension` compiles the result
for Python. docs/contributing.md lists the Python that a kernel may use.
"""
