//! The costly way to read a burst: the coherent detector and the decoder taking turns.
//!
//! Each wrong word that is shown to the CRC passes once in 65,536 times. So a word is shown only when
//! the decoder has become sure of every bit, which it seldom does in error and never on noise.

use clearway_air::Block;

use crate::burst::{MAX_BITS, scatter};
use crate::coding::Scrambler;
use crate::coding::posterior::PosteriorDecoder;
use crate::coding::signalling::Signalling;
use crate::modem::{Burst, CoherentDetector, quantise};

/// The most turns for one block.
const MAX_TURNS: usize = 10;
/// Symbols that may go through the detector in one slot, on all carriers together, beyond the first
/// turn of each signalling block. This bounds the receiver's time whatever is on the air.
const BUDGET: usize = 32 * 231;
/// The chance of error in its weakest bit below which a word is shown to the CRC.
const SURE: f32 = 0.2;
/// Soft units for each unit of a bit's log-likelihood ratio.
const SOFT_SCALE: f32 = 5.0;

pub(crate) struct SecondPass {
    detector: CoherentDetector,
    decoder: PosteriorDecoder,
    budget: usize,
}

impl SecondPass {
    pub fn new() -> Box<Self> {
        Box::new(Self { detector: CoherentDetector::new(), decoder: PosteriorDecoder::new(), budget: BUDGET })
    }

    pub fn begin_slot(&mut self) {
        self.budget = BUDGET;
    }

    fn spend(&mut self, burst: &Burst) -> bool {
        self.budget.checked_sub(burst.layout.symbols()).map(|left| self.budget = left).is_some()
    }

    /// The block that starts `offset` bits into the burst's coded fields.
    pub fn signalling(
        &mut self,
        burst: &Burst,
        code: &Signalling,
        offset: usize,
        scrambler: &Scrambler,
    ) -> Option<Block> {
        self.detector.prepare(burst);
        let mut last_gain = 0.0;
        for turn in 0..MAX_TURNS {
            if turn > 0 && !self.spend(burst) {
                break;
            }
            let mut coded = burst.layout.coded(&self.detector.detect());
            let (before, rest) = coded.split_at_mut(offset);
            let (beliefs, after) = rest.split_at_mut(code.coded_bits());
            let verdict = self.decoder.decode(code, scrambler, beliefs);
            if verdict.doubt < SURE
                && let Some(block) = code.check(&verdict.bytes)
            {
                return Some(block);
            }
            // It is no use going on once the decoder has stopped learning.
            let gain = beliefs.iter().map(|belief| belief * belief).sum::<f32>() / beliefs.len() as f32;
            if gain < 0.08 || gain < last_gain * 1.003 {
                break;
            }
            last_gain = gain;
            before.fill(0.0);
            after.fill(0.0);
            scatter(burst.layout.blocks, &coded, &mut self.detector.priors);
        }
        None
    }

    /// Better soft bits for traffic, whose CRC is too short to try twice; `None` without the time.
    pub fn soft_bits(&mut self, burst: &Burst) -> Option<[i8; MAX_BITS]> {
        self.spend(burst).then(|| {
            self.detector.prepare(burst);
            self.detector.detect().map(|belief| quantise(SOFT_SCALE * ((1.0 + belief) / (1.0 - belief)).ln()))
        })
    }
}
