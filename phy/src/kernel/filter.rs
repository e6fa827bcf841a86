//! Filtering and correlation of complex samples.

use pulp::bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Simd, WithSimd};

use super::ARCH;
use crate::Sample;

/// Defines a function whose body is compiled once for each instruction set.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident<$S:ident>($simd:ident, $($arg:ident: &$($m:ident)? [$ty:ty]),*) -> $out:ty $body:block) => {
        $(#[$doc])*
        pub(crate) fn $name($($arg: &$($m)? [$ty]),*) -> $out {
            struct Call<'a>($(&'a $($m)? [$ty]),*);
            impl WithSimd for Call<'_> {
                type Output = $out;
                #[inline(always)]
                fn with_simd<$S: Simd>(self, $simd: $S) -> $out {
                    let Self($($arg),*) = self;
                    $body
                }
            }
            ARCH.dispatch(Call($($arg),*))
        }
    };
}

kernel! {
    /// `out[k] += Σ taps[j] · input[k + j]`
    fn fir<S>(simd, taps: &[f32], input: &[Sample], out: &mut [Sample]) -> () {
        let input: &[f32] = cast_slice(input);
        let (vectors, rest) = S::as_mut_simd_f32s(cast_slice_mut(out));
        let width = size_of::<S::f32s>() / size_of::<f32>();
        let done = vectors.len() * width;
        for (j, &tap) in taps.iter().enumerate() {
            let (shifted, shifted_rest) = input[2 * j..][..done + rest.len()].split_at(done);
            let taps = simd.splat_f32s(tap);
            for (sum, &x) in vectors.iter_mut().zip(S::as_simd_f32s(shifted).0) {
                *sum = simd.mul_add_e_f32s(taps, x, *sum);
            }
            for (sum, x) in rest.iter_mut().zip(shifted_rest) {
                *sum += tap * x;
            }
        }
    }
}

kernel! {
    /// `out[k] += Σ conj(pattern[j]) · input[k + j]`
    fn correlate<S>(simd, pattern: &[Sample], input: &[Sample], out: &mut [Sample]) -> () {
        let (vectors, rest) = S::as_mut_simd_c32s(out);
        let width = size_of::<S::c32s>() / size_of::<Sample>();
        for (k, sum) in vectors.iter_mut().enumerate() {
            for (j, &tap) in pattern.iter().enumerate() {
                let x = pod_read_unaligned(cast_slice(&input[k * width + j..][..width]));
                *sum = simd.conj_mul_add_e_c32s(simd.splat_c32s(tap), x, *sum);
            }
        }
        for (k, sum) in rest.iter_mut().enumerate() {
            let input = &input[vectors.len() * width + k..];
            *sum += pattern.iter().zip(input).map(|(tap, x)| tap.conj() * x).sum::<Sample>();
        }
    }
}

kernel! {
    /// `Σ conj(a[k]) · b[k]`
    fn dot<S>(simd, a: &[Sample], b: &[Sample]) -> Sample {
        let ((b, b_rest), (a, a_rest)) = (S::as_simd_c32s(&b[..a.len()]), S::as_simd_c32s(a));
        let mut sum = simd.splat_c32s(Sample::ZERO);
        for (&a, &b) in a.iter().zip(b) {
            sum = simd.add_c32s(sum, simd.conj_mul_e_c32s(a, b));
        }
        simd.reduce_sum_c32s(sum) + a_rest.iter().zip(b_rest).map(|(a, b)| a.conj() * b).sum::<Sample>()
    }
}

/// Outputs of [`upsample`] for each input, and the inputs that each is made of.
pub(crate) const UPSAMPLING: usize = 4;
pub(crate) const UPSAMPLING_TAPS: usize = 8;

kernel! {
    /// `out[4k + p] = Σ taps[4j + p] · input[k + j]`
    fn upsample<S>(simd, taps: &[f32], input: &[Sample], out: &mut [Sample]) -> () {
        let doubled: [f32; 2 * UPSAMPLING * UPSAMPLING_TAPS] = std::array::from_fn(|i| taps[i / 2]);
        let taps = S::as_simd_f32s(&doubled).0;
        // Neighbouring outputs share their loads, and their sums do not wait for each other.
        let (blocks, rest) = out.as_chunks_mut::<{ 4 * UPSAMPLING }>();
        for (k, block) in blocks.iter_mut().enumerate() {
            upsample_run::<S, 4>(simd, taps, &input[4 * k..], block);
        }
        for (k, group) in rest.as_chunks_mut::<UPSAMPLING>().0.iter_mut().enumerate() {
            upsample_run::<S, 1>(simd, taps, &input[4 * blocks.len() + k..], group);
        }
    }
}

/// The outputs of `N` inputs in a row.
#[inline(always)]
fn upsample_run<S: Simd, const N: usize>(simd: S, taps: &[S::f32s], input: &[Sample], out: &mut [Sample]) {
    let (input, vectors) = (&input[..N + UPSAMPLING_TAPS - 1], taps.len() / UPSAMPLING_TAPS);
    let out = S::as_mut_simd_f32s(cast_slice_mut(out)).0;
    for v in 0..vectors {
        let mut sums = [simd.splat_f32s(0.0); N];
        for j in 0..UPSAMPLING_TAPS {
            for (sum, &sample) in sums.iter_mut().zip(&input[j..]) {
                // Without vectors a sample spans two of them, one for each part.
                let both = [simd.splat_c32s(sample)];
                let parts: &[S::f32s] = cast_slice(&both);
                *sum = simd.mul_add_e_f32s(taps[j * vectors + v], parts[v % parts.len()], *sum);
            }
        }
        (0..N).for_each(|k| out[k * vectors + v] = sums[k]);
    }
}

/// Defines `out[k] = f(a[k], b[k], out[k])` from its vector and scalar forms.
macro_rules! elementwise {
    ($(#[$doc:meta])* $name:ident, |$simd:ident, $a:ident, $b:ident, $out:ident| $vector:expr, $scalar:expr) => {
        kernel! {
            $(#[$doc])*
            fn $name<S>($simd, a: &[Sample], b: &[Sample], out: &mut [Sample]) -> () {
                let (a, a_rest) = S::as_simd_c32s(&a[..out.len()]);
                let (b, b_rest) = S::as_simd_c32s(&b[..out.len()]);
                let (out, out_rest) = S::as_mut_simd_c32s(out);
                for ((&$a, &$b), $out) in a.iter().zip(b).zip(out) {
                    *$out = $vector;
                }
                for ((&$a, &$b), $out) in a_rest.iter().zip(b_rest).zip(out_rest) {
                    *$out = $scalar;
                }
            }
        }
    };
}

elementwise! {
    /// `out[k] = a[k] · b[k]`
    multiply, |simd, a, b, out| simd.mul_e_c32s(a, b), a * b
}
elementwise! {
    /// `out[k] += a[k] · b[k]`
    multiply_add, |simd, a, b, out| simd.mul_add_e_c32s(a, b, *out), a * b + *out
}
elementwise! {
    /// `out[k] = conj(a[k]) · b[k]`
    multiply_conjugate, |simd, a, b, out| simd.conj_mul_e_c32s(a, b), a.conj() * b
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn vector_kernels_equal_their_formulas_at_every_length() {
        let mut rng = SmallRng::seed_from_u64(1);
        for len in 0..70 {
            let mut random = |len| -> Vec<Sample> {
                (0..len)
                    .map(|_| Sample::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)))
                    .collect()
            };
            let (a, b, start, pattern) = (random(len + 10), random(len), random(len), random(11));
            let taps: Vec<f32> = pattern.iter().map(|tap| tap.re).collect();
            let check = |kernel: &dyn Fn(&mut [Sample]), formula: &dyn Fn(usize) -> Sample| {
                let mut out = start.clone();
                kernel(&mut out);
                for (k, value) in out.iter().enumerate() {
                    assert!((value - formula(k)).norm() < 1e-5, "element {k} of {len}");
                }
            };
            let sum = |term: &dyn Fn(usize) -> Sample| (0..11).map(term).sum::<Sample>();
            check(&|out| fir(&taps, &a, out), &|k| start[k] + sum(&|j| taps[j] * a[k + j]));
            check(&|out| correlate(&pattern, &a, out), &|k| {
                start[k] + sum(&|j| pattern[j].conj() * a[k + j])
            });
            check(&|out| multiply(&a, &b, out), &|k| a[k] * b[k]);
            check(&|out| multiply_add(&a, &b, out), &|k| start[k] + a[k] * b[k]);
            check(&|out| multiply_conjugate(&a, &b, out), &|k| a[k].conj() * b[k]);
            let (taps, mut out) =
                (std::array::from_fn::<f32, 32, _>(|i| (i as f32).sin()), vec![Sample::ONE; 4 * len]);
            upsample(&taps, &a, &mut out);
            for (i, value) in out.iter().enumerate() {
                assert!(
                    (value - (0..8).map(|j| taps[4 * j + i % 4] * a[i / 4 + j]).sum::<Sample>()).norm()
                        < 1e-5
                );
            }
            let expected: Sample = (0..len).map(|k| b[k].conj() * a[k]).sum();
            assert!((dot(&b, &a) - expected).norm() < 1e-4);
        }
    }
}
