//! Eight floats that move together. Inside [`vectorised`](super::vectorised) they become a vector.

use std::ops::{Add, Mul, Sub};

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(crate) struct Lanes(pub [f32; 8]);

impl Lanes {
    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; 8])
    }

    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> f32) -> Self {
        Self([lane(0), lane(1), lane(2), lane(3), lane(4), lane(5), lane(6), lane(7)])
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    /// `exp(x)` for `x` up to 0, closest near 0, and never below `exp(-20)`.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let mut power = Self::from_fn(|i| if self.0[i] > -20.0 { self.0[i] } else { -20.0 }) * (1.0 / 128.0);
        power = Self::splat(1.0) + power + power * power * 0.5;
        for _ in 0..7 {
            power = power * power;
        }
        power
    }
}

macro_rules! lanewise {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|i| self.0[i].$method(other.0[i]))
            }
        }
    )*};
}

lanewise!(Add add, Sub sub, Mul mul);

impl Mul<f32> for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        self * Self::splat(factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_close_over_its_range() {
        for x in (0..250).map(|tenths| tenths as f32 / -10.0) {
            assert!(
                (Lanes::splat(x).exp().0[3] / x.max(-20.0).exp() - 1.0).abs() < 0.02 + x.abs() * 0.005,
                "{x}"
            );
        }
    }
}
