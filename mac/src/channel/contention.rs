//! Random access on the control channel under load (23.5.1.3).
//!
//! The access frame of code A grows with collisions. Once it is as long as it can be, an emergency
//! would wait seconds between its tries, so some subslots go to code B, which only it may use.

use clearway_air::SlotTime;

use crate::pdu::{AccessDefine, AccessField, AccessParameters};

const CROWDED: u8 = 64;
const HIGHEST: u8 = 100;
const CODE_B: u8 = 1;
const EMERGENCY: u8 = 7;

/// Rises with collisions and falls without them.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Contention(u8);

impl Contention {
    /// This settles where about a quarter of the slots collide, which is where ALOHA does best.
    pub fn observe(&mut self, collision: bool) {
        self.0 = if collision { (self.0 + 3).min(HIGHEST) } else { self.0.saturating_sub(1) };
    }

    pub fn is_crowded(self) -> bool {
        self.0 > CROWDED
    }

    /// What the two subslots offer, unless they are granted. A handset that retries takes the first
    /// frame marker that it may use (23.5.1.4.6), so in a crowd those of code A are few.
    pub fn fields(self, time: SlotTime) -> [AccessField; 2] {
        let marker = AccessField::frame(8 + self.0 / 2);
        match time.frame() {
            _ if !self.is_crowded() => [marker; 2],
            frame if frame % 3 == 2 => {
                [AccessField::ONGOING, AccessField { code: CODE_B, ..AccessField::frame(2) }]
            }
            frame if frame % 9 == 3 => [marker; 2],
            _ => [AccessField::ONGOING; 2],
        }
    }

    /// Defines code B twice in a multiframe, for as long as it is in use.
    pub fn access_define(self, time: SlotTime) -> Option<AccessDefine> {
        let parameters =
            AccessParameters { imm: 15, wt: 5, nu: 15, min_priority: EMERGENCY, ..Default::default() };
        (self.is_crowded() && time.frame() % 9 == 1).then_some(AccessDefine {
            access_code: CODE_B,
            parameters,
            ..Default::default()
        })
    }
}
