"""Takes what observables need from a System at the output times, for one batch.

What is linear in an engine's own numbers is summed here, by group and time. For the rest, copies of
the spins are held, and handed to `digest` many at a time.
"""

from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

import numpy as np

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.system cimport System


cdef inline void *_address(array):
    return NULL if array is None else <void *> <uintptr_t> array.ctypes.data


cdef Sink _sink(sums) except *:
    if sums is None:
        return Sink(NULL, 0)
    if sums.dtype != float or sums.ndim != 2 or (sums.shape[1] > 1 and sums.strides[1] != 8):
        raise ValueError("sums must be rows of doubles")
    return Sink(<double *> _address(sums), sums.strides[0] // 8)


cdef int _describe_spectrum(capi.Spectrum *described, spectrum) except -1:
    cdef capi.Grid *grid = &described.grid
    described.m, described.n, described.work = spectrum.m, spectrum.n, _address(spectrum.work)
    grid.dimensions, grid.basis = len(spectrum.grid.extents), spectrum.grid.basis
    for d in range(grid.dimensions):
        grid.extent[d], grid.period[d] = spectrum.grid.extents[d], spectrum.grid.periods[d]
        grid.radices[d] = <const int *> _address(spectrum.radices[d])
        grid.twiddles[d] = <const double *> _address(spectrum.twiddles[d])
    grid.position = <const int *> _address(spectrum.position)
    grid.occupied = <const int *> _address(spectrum.occupied)
    return 0


def has_spectra(System system):
    """Whether its engine transforms the spins itself."""
    return system.c.add_spectrum != NULL


cdef class Reader:
    """Trajectory k at output t goes, times weights[k], into row groups[k] * times + t of all sums.

    `components` has the sums of a_i^m for each m, `tallies` those of the System's tallies, and
    `spectra` a plan and the sums for each; None for what is not wanted. `held` has room for the
    states that wait for `digest`, which is called with their number.
    """

    def __init__(self, System system, groups, weights, times, components, tallies, spectra, held):
        cdef int index
        self.owner, self.system = system, system.c
        self.keep = components, tallies, spectra
        self.groups, self.weights, self.times = groups, weights, times
        self.slot = np.full(system.lanes, -1, np.int64)
        self.weight, self.ones = np.zeros(system.lanes), np.ones(system.lanes)
        self.target = <double **> calloc(system.lanes, sizeof(double *))
        self.spectrum = <capi.Spectrum *> calloc(len(spectra) + 1, sizeof(capi.Spectrum))
        self.spectrum_sinks = <Sink *> calloc(len(spectra) + 1, sizeof(Sink))
        if not (self.target and self.spectrum and self.spectrum_sinks):
            raise MemoryError
        for index in range(3):
            self.components[index] = _sink(components[index])
        self.tallies, self.spectra = _sink(tallies), len(spectra)
        for index, (plan, sums) in enumerate(spectra):
            _describe_spectrum(&self.spectrum[index], plan)
            self.spectrum_sinks[index] = _sink(sums)
        self.scratch = np.empty(max(3 * system.sites, self.tallies.stride))
        self.held_axes, self.held_slot, self.held_weight = held.axes, held.slot, held.weight
        self.held_spins, self.held_inner = held.spins, held.inner
        if held.inner.size and not system.c.read_inner:
            raise ValueError("this engine keeps no second moments with its sites")
        if tallies is not None and not system.c.read_tallies:
            raise ValueError("this engine has no cumulants")

    def __dealloc__(self):
        free(self.target)
        free(self.spectrum)
        free(self.spectrum_sinks)

    def drain(self):
        """Digest what is still held, and raise what `digest` raised inside the time loop."""
        self.hand_over()
        if self.error is not None:
            raise self.error

    cdef void note(self, int lane, int64_t trajectory, int output) noexcept nogil:
        """The last observed state of a lane is an output."""
        self.slot[lane] = self.groups[trajectory] * self.times + output
        self.weight[lane] = self.weights[trajectory]

    cdef void read(self, const capi.Blend *blend) noexcept nogil:
        """Take the lanes that were noted since that blend was observed."""
        cdef int lane
        self.add_sums()
        self.hold(blend)
        for lane in range(self.system.lanes):
            self.slot[lane] = -1

    cdef void aim(self, Sink sink) noexcept nogil:
        cdef int lane
        for lane in range(self.system.lanes):
            self.target[lane] = (
                sink.sums + self.slot[lane] * sink.stride if self.slot[lane] >= 0 else NULL
            )

    cdef void add_sums(self) noexcept nogil:
        cdef capi.System *system = self.system
        cdef int index, lane
        cdef size_t e
        for index in range(3):
            if self.components[index].sums and system.add_component:
                self.aim(self.components[index])
                system.add_component(system, index, &self.weight[0], self.target)
        for index in range(self.spectra):
            self.aim(self.spectrum_sinks[index])
            system.add_spectrum(system, &self.spectrum[index], &self.weight[0], self.target)
        if not self.tallies.sums:
            return
        self.aim(self.tallies)
        for lane in range(system.lanes):
            if self.target[lane]:
                system.read_tallies(system, lane, &self.scratch[0])
                for e in range(self.tallies.stride):
                    self.target[lane][e] += self.weight[lane] * self.scratch[e]

    cdef void hold(self, const capi.Blend *blend) noexcept nogil:
        """An engine that reads all lanes at once does so here; the others go lane by lane."""
        cdef capi.System *system = self.system
        cdef bint holds = self.held_slot.shape[0]
        cdef int64_t row, first
        cdef int index, lane
        if holds and self.held + system.lanes > self.held_slot.shape[0]:
            self.hand_over()
        first = self.held
        for lane in range(system.lanes):
            if self.slot[lane] < 0:
                continue
            if not system.add_component:
                self.read_spins(lane, self.held)
            if holds:
                self.held_slot[self.held] = self.slot[lane]
                self.held_weight[self.held] = self.weight[lane]
                if self.held_inner.shape[1]:
                    system.read_inner(system, blend, lane, &self.held_inner[self.held, 0])
                self.held += 1
        for index in range(self.held_axes.shape[0] if system.add_component else 0):
            row = first
            for lane in range(system.lanes):
                self.target[lane] = NULL
                if self.slot[lane] >= 0:
                    self.target[lane] = &self.held_spins[index, row, 0]
                    memset(self.target[lane], 0, self.owner.sites * sizeof(double))
                    row += 1
            system.add_component(system, self.held_axes[index], &self.ones[0], self.target)

    cdef void read_spins(self, int lane, int64_t row) noexcept nogil:
        cdef size_t i, sites = self.owner.sites
        cdef double *a = &self.scratch[0]
        cdef double *sums
        cdef int m, index
        memset(a, 0, 3 * sites * sizeof(double))
        self.system.add_sites(self.system, lane, 1, a)
        for m in range(3):
            if self.components[m].sums:
                sums = self.components[m].sums + self.slot[lane] * self.components[m].stride
                for i in range(sites):
                    sums[i] += self.weight[lane] * a[3 * i + m]
        for index in range(self.held_axes.shape[0]):
            m = self.held_axes[index]
            for i in range(sites):
                self.held_spins[index, row, i] = a[3 * i + m]

    cdef void hand_over(self) noexcept nogil:
        """An exception cannot pass through the time loop, and waits in `error`."""
        with gil:
            try:
                if self.held and self.error is None:
                    self.digest(self.held)
            except BaseException as error:
                self.error = error
        self.held = 0
