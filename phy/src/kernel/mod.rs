//! Inner loops. Each has a vector body, chosen at run time, and a scalar one that tests hold it to.

mod filter;
mod lanes;
mod viterbi;

use std::sync::LazyLock;

pub(crate) use filter::{
    UPSAMPLING, UPSAMPLING_TAPS, correlate, dot, fir, multiply, multiply_add, multiply_conjugate, upsample,
};
pub(crate) use lanes::Lanes;
use pulp::Arch;
pub(crate) use viterbi::{MAX_STEPS, SOFT_MAX, Trellis};

static ARCH: LazyLock<Arch> = LazyLock::new(Arch::new);

/// Runs plain code compiled for the best instruction set. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    ARCH.dispatch(work)
}

/// The vector instructions in use on this host.
pub fn instruction_set() -> &'static str {
    match *ARCH {
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "NEON",
        _ => "scalar",
    }
}

/// Every aarch64 processor has NEON, so anything else means that the vector bodies go untested.
#[cfg(all(test, target_arch = "aarch64"))]
#[test]
fn neon_is_chosen() {
    assert_eq!(instruction_set(), "NEON");
}
