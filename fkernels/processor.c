/* Asks the processor, and the system, which of the kernels' instruction sets they run. */
#include <Python.h>

#define HAS __builtin_cpu_supports

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_processor"};

PyMODINIT_FUNC PyInit__processor(void) {
    int avx2 = 0, avx512 = 0;
#ifdef __x86_64__
    __builtin_cpu_init();
    avx2 = HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2");
    avx512 = avx2 && HAS("avx512f") && HAS("avx512bw") && HAS("avx512cd") && HAS("avx512dq") &&
             HAS("avx512vl");
#endif
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntMacro(module, avx2) || PyModule_AddIntMacro(module, avx512)))
        Py_CLEAR(module);
    return module;
}
