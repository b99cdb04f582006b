"""The part of a `Function` that runs at every call: the order of calls, their count, and the last results."""

from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport INFINITY

from extrapipm.linalg.memory cimport new_array

import numpy as np

from extrapipm.core.interrupts import OutOfTime
from extrapipm.inputs.calls import Stopped

cdef object ndarray = np.ndarray, FLOAT = np.dtype(float)


cdef inline bint is_plain(object output) except -1:
    return type(output) is ndarray and output.dtype is FLOAT


cdef class Evaluator:
    """What is unusual, in an output or an error, goes to the methods of `Function`."""

    cdef public object fun, jac, setting, variables, digits, reader, differenced, on_probe
    cdef public object call_key, value_key, jacobian_key, last_value, last_jacobian
    cdef public Evaluator leader
    cdef public Py_ssize_t nfev, njev, size
    cdef public double most_calls
    cdef public bint is_guarded, is_out_of_calls

    def __cinit__(self):
        self.most_calls = INFINITY

    cdef object invoke(self, object call, object x):
        variables = self.variables
        whole = x.copy() if variables.x0 is variables.whole else variables.expand(x)
        if call.errors is not None or call.args:
            return call(whole)
        try:
            return call.function(whole)
        except StopIteration as stop:
            raise Stopped(stop) from None

    cpdef int count_calls(self, Py_ssize_t count) except -1:
        if self.nfev + count > self.most_calls:
            self.is_out_of_calls = True
            raise OutOfTime
        self.nfev += count
        return 0

    cpdef int run_objective(self, x, bytes key) except -1:
        cdef Evaluator objective = self.leader
        if objective is not None and objective.call_key != key and x.dtype is FLOAT:
            if objective.value_key is None:  # the start, whose value is needed anyway
                objective.value(x)
            else:
                objective.probe(x)
        return 0

    cpdef object call(self, x, bytes key):
        if self.leader is not self:
            self.run_objective(x, key)
        self.count_calls(1)
        self.call_key = key
        try:
            return self.invoke(self.fun, x)
        except (ArithmeticError, ValueError) as error:
            return self.undefined_on_bound(error, x, self.size)

    cpdef object read(self, object output):
        cdef double* entry
        if isinstance(output, float) and self.size == 1:
            values = new_array(1, &entry)
            entry[0] = PyFloat_AS_DOUBLE(output)
        elif is_plain(output) and output.size == self.size:
            values = output.flatten()
        else:
            values = self.read_values(output)
        if self.digits.is_open:
            self.digits.note_values(values)
        return values

    cpdef object value(self, x):
        cdef bytes key = x.tobytes()
        if key != self.value_key:
            self.last_value, self.value_key = self.read(self.call(x, key)), key
        return self.last_value

    cpdef object probe(self, x):
        if (self.is_guarded or self.setting.deadline < INFINITY) and not self.admits(x):
            return np.full(self.size, np.nan)
        return self.read_probe(x, self.call(x, x.tobytes()))

    cpdef object read_probe(self, x, output):
        if x.dtype is not FLOAT and x.dtype.kind == "c":
            return np.array(output, complex).ravel()
        values = self.read(output)
        if self.on_probe is not None:
            self.on_probe(x, values.item())
        return values

    cpdef object given_jacobian(self, x):
        if self.leader is not None:
            self.run_objective(x, x.tobytes())
        self.njev += 1
        try:
            output = self.invoke(self.jac, x)
        except (ArithmeticError, ValueError) as error:
            return self.undefined_on_bound(error, x, self.reader.shape)
        if not is_plain(output):
            self.note_jacobian(output)
        return self.reader.read(output)

    def jacobian(self, x):
        if self.differenced is not None:
            return self.differenced(x)
        if self.jac is None:
            return np.zeros((self.size, x.size))
        cdef bytes key = x.tobytes()
        if key != self.jacobian_key:
            self.last_jacobian, self.jacobian_key = self.given_jacobian(x), key
        return self.last_jacobian
