//! V(S) of every link (22.3.2.1).

use clearway_air::sap::Address;

const BUCKETS: usize = 1024;
const WAYS: usize = 4;

/// The links whose V(S) is 1, in a cache of fixed size. One that drops out starts again at 0,
/// which does no harm: a receiver delivers BL-DATA whatever its N(S) (22.3.2.3 k).
#[derive(Debug)]
pub(crate) struct SendStates(Vec<[Option<Address>; WAYS]>);

impl SendStates {
    pub fn new() -> Self {
        Self(vec![[None; WAYS]; BUCKETS])
    }

    fn bucket(address: Address) -> usize {
        address.ssi().0 as usize % BUCKETS
    }

    pub fn get(&self, address: Address) -> bool {
        self.0[Self::bucket(address)].contains(&Some(address))
    }

    pub fn toggle(&mut self, address: Address) {
        let ways = &mut self.0[Self::bucket(address)];
        if let Some(way) = ways.iter_mut().find(|way| **way == Some(address)) {
            *way = None;
        } else {
            let last = ways.iter().position(Option::is_none).unwrap_or(WAYS - 1);
            ways[..=last].rotate_right(1);
            ways[0] = Some(address);
        }
    }
}
