//! Which priority and retention value a call gets (rules P1 to P4 and V1).

use clearway_air::{Crv, Priority, PriorityRange, ServiceProfile};

/// For those who have no SS-PC definition.
const NETWORK_DEFAULT: PriorityRange =
    PriorityRange { low: Priority::UNDEFINED, high: Priority::HIGHEST_ORDINARY };

/// The called group's part in the choice.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CalledGroup {
    pub profile: ServiceProfile,
    pub caller_is_member: bool,
}

pub(crate) fn applied(requested: Priority, caller: ServiceProfile, group: Option<CalledGroup>) -> Priority {
    if requested >= Priority::EMERGENCY {
        return Priority::EMERGENCY;
    }
    let active =
        |profile: ServiceProfile, value: Option<Priority>| value.filter(|_| !profile.ppc_deactivated);
    let group_ppc = group.and_then(|CalledGroup { profile, caller_is_member }| {
        active(profile, profile.ppc_non_member.filter(|_| !caller_is_member).or(profile.ppc))
    });
    if let Some(limit) = group_ppc.or(active(caller, caller.ppc))
        && requested.is_preemptive()
    {
        return requested.min(limit);
    }
    // EN 300 392-12-10, 5.3.3.1.
    let group_pc = group.and_then(|CalledGroup { profile, caller_is_member }| {
        profile.pc_non_member.filter(|_| !caller_is_member).or(profile.pc)
    });
    let range = group_pc.or(caller.pc).unwrap_or(NETWORK_DEFAULT);
    match requested {
        Priority::UNDEFINED => range.low,
        _ => requested.min(Priority::HIGHEST_ORDINARY).min(range.high),
    }
}

/// One party's retention value: its default, or what it asks for up to its maximum.
pub(crate) fn retention(profile: ServiceProfile, requested: Option<Crv>) -> Crv {
    let range = profile.crv.unwrap_or_default();
    requested.map_or(range.default, |value| value.min(range.max))
}

#[cfg(test)]
mod tests {
    use clearway_air::CrvRange;

    use super::*;

    fn profile(pc: Option<(u8, u8)>, ppc: Option<u8>, non_member: Option<u8>) -> ServiceProfile {
        let mut profile = ServiceProfile::default();
        profile.pc = pc.map(|(low, high)| PriorityRange { low: Priority(low), high: Priority(high) });
        profile.ppc = ppc.map(Priority);
        profile.ppc_non_member = non_member.map(Priority);
        profile
    }

    #[test]
    fn an_individual_call_is_held_to_the_callers_definitions() {
        let ask = |caller| [0, 2, 11, 12, 14, 15].map(|priority| applied(Priority(priority), caller, None).0);
        assert_eq!(ask(profile(None, None, None)), [0, 2, 11, 11, 11, 15]);
        assert_eq!(ask(profile(Some((3, 8)), None, None)), [3, 2, 8, 8, 8, 15]);
        let mut caller = profile(Some((3, 8)), Some(13), None);
        assert_eq!(ask(caller), [3, 2, 8, 12, 13, 15]);
        caller.ppc_deactivated = true;
        assert_eq!(ask(caller), [3, 2, 8, 8, 8, 15]);
    }

    #[test]
    fn a_group_call_uses_the_groups_definition_and_falls_back_on_the_callers() {
        let caller = profile(Some((1, 4)), Some(14), None);
        let ask = |priority, profile, caller_is_member| {
            applied(Priority(priority), caller, Some(CalledGroup { profile, caller_is_member })).0
        };
        let group = profile(Some((5, 9)), Some(13), Some(12));
        assert_eq!([ask(14, group, true), ask(14, group, false), ask(11, group, false)], [13, 12, 9]);
        assert_eq!(ask(14, profile(None, Some(13), None), false), 13);
        assert_eq!([14, 11].map(|priority| ask(priority, profile(None, None, None), true)), [14, 4]);
    }

    #[test]
    fn a_non_member_gets_the_groups_range_for_non_members() {
        let caller = profile(Some((1, 4)), None, None);
        let ask = |mut profile: ServiceProfile, caller_is_member| {
            profile.pc_non_member = Some(PriorityRange { low: Priority(2), high: Priority(6) });
            let group = Some(CalledGroup { profile, caller_is_member });
            [0, 11, 13, 15].map(|priority| applied(Priority(priority), caller, group).0)
        };
        assert_eq!(ask(profile(Some((5, 9)), None, None), false), [2, 6, 6, 15]);
        assert_eq!(ask(profile(Some((5, 9)), None, None), true), [5, 9, 9, 15]);
        assert_eq!(ask(profile(None, None, None), true), [1, 4, 4, 15]);
    }

    #[test]
    fn a_requested_retention_value_is_lowered_to_the_maximum() {
        let mut user = ServiceProfile::default();
        assert_eq!(retention(user, Some(Crv(3))), Crv(0));
        user.crv = Some(CrvRange { default: Crv(1), max: Crv(2) });
        assert_eq!([None, Some(Crv(0)), Some(Crv(3))].map(|asked| retention(user, asked).0), [1, 0, 2]);
    }
}
