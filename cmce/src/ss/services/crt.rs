//! SS-CRT: the default and the highest call retention value (ETS 300 392-10-24, 4.2.2.1).

use clearway_air::{Crv, CrvRange, Service, Ssi};

use super::Edits;
use crate::ss::{Services, Setting};
use crate::{Directory, Facet, Value};

pub(super) fn edit(
    edits: &mut Edits,
    service: Service,
    default: Crv,
    max: Crv,
    deactivate: bool,
) -> Option<()> {
    let value = (!deactivate).then_some(Value::Crv(CrvRange { default, max }));
    (deactivate || default <= max).then(|| edits.values.push((Facet::Crv(service), value)))
}

pub(super) fn setting(
    directory: &Directory,
    ssi: Ssi,
    services: Services,
    service: Service,
) -> Option<Setting> {
    match directory.get(Facet::Crv(service), ssi)? {
        Value::Crv(range) => Some(Setting::Crv { services, default: range.default, max: range.max }),
        _ => None,
    }
}
