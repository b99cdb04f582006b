"""The letters and numbers of an .nl file, which has the same sequence of them as text or binary."""

from cpython.conversion cimport PyOS_string_to_double
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memchr

from extrapipm.linalg.memory cimport new_array

from extrapipm.command.text import FileError, shown

cdef enum:  # the first entry of a line of limits
    RANGE, UPPER, LOWER, FREE, EQUAL, COMPLEMENT

CUT_SHORT = "the file ends too soon: is it cut short?"


class Complementarity(Exception):
    """The argument is the row that has such a condition in place of limits."""


cdef inline bint is_space(char letter) noexcept:
    return letter == c' ' or letter == c'\t'


cdef inline bint ends_token(char letter) noexcept:
    return is_space(letter) or letter == c'\n' or letter == c'#' or letter == 0


cdef class Scanner:
    """Text has no NUL but the one that Python keeps after it, which stops every loop here."""

    def __cinit__(self, bytes data not None, Py_ssize_t start, bint is_binary, bint is_swapped,
                  bint has_short_operators):
        self.data = data
        self.end = <const char*>data + len(data)
        self.at = self.token = <const char*>data + min(max(start, 0), len(data))
        self.is_binary, self.is_swapped, self.has_short_operators = is_binary, is_swapped, has_short_operators

    cpdef error(self, str cause):
        cdef Py_ssize_t offset = self.token - <const char*>self.data
        if self.is_binary:
            return FileError(f"byte {offset}: {cause}")
        return FileError(cause, self.data.count(b"\n", 0, offset) + 1)

    cpdef bint is_finished(self) noexcept:
        return self.at == self.end

    cpdef int key(self) except -1:
        cdef unsigned char letter
        if not self.is_binary:
            self.begin_token()
        self.copy(&letter, 1)
        return letter

    cpdef int index(self, Py_ssize_t stop, str what) except -1:
        cdef int value = self.integer()
        if not 0 <= value < stop:
            raise self.error(f"there is no {what} numbered {value}")
        return value

    cpdef int count(self) except -1:
        """The length of a list. It cannot ask for more memory than the file's own size accounts for."""
        cdef int value = self.integer()
        if value < 0:
            raise self.error(f"{value} is not a count")
        if value > self.end - self.at:
            raise self.error(f"{value} entries are announced, but {CUT_SHORT}")
        return value

    cpdef int end_line(self) except -1:
        """Pass any comment, and the empty lines that follow."""
        if self.is_binary:
            return 0
        while is_space(self.at[0]):
            self.at += 1
        if self.at == self.end:
            raise self.error("the last line has no end, so it may be cut short. If it is whole, add a line break.")
        if not ends_token(self.at[0]):
            self.token = self.at
            raise self.error(f"{shown(self.word())} is one word too many")
        while self.at < self.end and ends_token(self.at[0]):
            if self.at[0] == c'#':
                self.at = <const char*>memchr(self.at, c'\n', self.end - self.at)
                if self.at == NULL:
                    self.at = self.end
            else:
                self.at += 1
        return 0

    def word(self):
        cdef int length
        if self.is_binary:
            length = self.count()
            self.at += length
            return (self.at - length)[:length].decode("utf-8", "replace")
        self.begin_token()
        while not ends_token(self.at[0]):
            self.at += 1
        return self.token[:self.at - self.token].decode("utf-8", "replace")

    def read_entries(self, int count, Py_ssize_t size, str what, bint is_real=True):
        """The indices and the values of a sparse vector."""
        cdef double* indices
        cdef double* values
        cdef int k
        entries = new_array(count, &indices), new_array(count, &values)
        for k in range(count):
            indices[k] = self.index(size, what)
            values[k] = self.real() if is_real else self.integer()
            if not isfinite(values[k]):
                raise self.error(f"the value cannot be {values[k]}")
            self.end_line()
        return entries[0].astype("int32"), entries[1]

    def read_limits(self, int count):
        cdef double* low
        cdef double* high
        cdef int i, kind
        limits = new_array(count, &low), new_array(count, &high)
        for i in range(count):
            kind = self.key() - c'0'
            if kind == COMPLEMENT:
                raise Complementarity(i)
            if not RANGE <= kind <= EQUAL or not (self.is_binary or ends_token(self.at[0])):
                raise self.error(f"{count} lines of limits are expected, each beginning with a digit from 0 to 4")
            low[i] = -INFINITY if kind in (UPPER, FREE) else self.real()
            high[i] = INFINITY if kind in (LOWER, FREE) else low[i] if kind == EQUAL else self.real()
            if not (low[i] < INFINITY and high[i] > -INFINITY):
                raise self.error(f"nothing can lie between the limits {low[i]} and {high[i]}")
            self.end_line()
        return limits

    def skip_integers(self, int count):
        for _ in range(count):
            self.integer()
            self.end_line()

    cdef int operator(self) except? -1:
        return self.integer(2 if self.has_short_operators else 4)

    cpdef int integer(self, int width=4) except? -1:
        cdef int16_t narrow
        cdef int32_t wide
        cdef int64_t size = 0
        if self.is_binary:
            self.copy(<void*>&narrow if width == 2 else <void*>&wide, width)
            return narrow if width == 2 else wide
        self.begin_token()
        cdef const char* first = self.at + (self.at[0] == c'-' or self.at[0] == c'+')
        cdef const char* stop = first
        while c'0' <= stop[0] <= c'9' and size <= INT_MAX:
            size = 10 * size + (stop[0] - c'0')
            stop += 1
        self.end_token(stop if stop > first and size <= INT_MAX else self.at, "a whole number below 2**31")
        return <int>(-size if self.token[0] == c'-' else size)

    cdef double real(self) except? -1:
        cdef double value = 0
        cdef char* stop = NULL
        if self.is_binary:
            self.copy(&value, sizeof(value))
            return value
        self.begin_token()
        try:
            value = PyOS_string_to_double(self.at, &stop, NULL)  # unlike strtod, in any locale
        except ValueError:
            stop = <char*>self.at
        self.end_token(stop, "a number")
        return value

    cdef double finite(self) except? -1:
        cdef double value = self.real()
        if not isfinite(value):
            raise self.error(f"a coefficient cannot be {value}")
        return value

    cdef int begin_token(self) except -1:
        while is_space(self.at[0]):
            self.at += 1
        if self.at == self.end:
            raise self.error(CUT_SHORT)
        self.token = self.at
        if ends_token(self.at[0]):
            raise self.error("the line lacks an entry")
        return 0

    cdef int end_token(self, const char* stop, str kind) except -1:
        if stop == self.at or not ends_token(stop[0]):
            raise self.error(f"{shown(self.word())} is not {kind}")
        self.at = stop
        return 0

    cdef int copy(self, void* target, int width) except -1:
        cdef int k
        self.token = self.at
        if self.end - self.at < width:
            raise self.error(CUT_SHORT)
        for k in range(width):
            (<char*>target)[k] = self.at[width - 1 - k if self.is_swapped else k]
        self.at += width
        return 0
