//! SS-PC: the low and the high priority.

use clearway_air::{Priority, PriorityRange, Service, Ssi};

use super::Edits;
use crate::ss::{Services, Setting};
use crate::{Directory, Facet, Value};

/// A deactivation removes the definition (EN 300 392-12-10, 5.2.3.1), and so do two missing values.
/// No PDU can carry a group's values for non-members, so only a deactivation touches those.
pub(super) fn edit(
    edits: &mut Edits,
    service: Service,
    high: Priority,
    low: Priority,
    deactivate: bool,
) -> Option<()> {
    let high = if high == Priority::UNDEFINED { low } else { high };
    let value = if deactivate || high == Priority::UNDEFINED {
        None
    } else if low > high {
        return None;
    } else {
        edits.lowered |= high.is_preemptive();
        let [low, high] = [low, high].map(|priority| priority.min(Priority::HIGHEST_ORDINARY));
        Some(Value::Pc(PriorityRange { low, high }))
    };
    edits.values.push((Facet::Pc(service), value));
    if deactivate {
        edits.values.push((Facet::PcNonMember(service), None));
    }
    Some(())
}

pub(super) fn setting(
    directory: &Directory,
    ssi: Ssi,
    services: Services,
    service: Service,
) -> Option<Setting> {
    match directory.get(Facet::Pc(service), ssi)? {
        Value::Pc(range) => Some(Setting::Pc { services, high: range.high, low: range.low }),
        _ => None,
    }
}
