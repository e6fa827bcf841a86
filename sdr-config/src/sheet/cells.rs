//! Values as spreadsheets write them.

use std::collections::HashSet;

use clearway_air::{Ssi, SsiRange};
use toml::Value;

use super::columns::Kind;
use crate::Invalid;
use crate::units::parse_ids;

/// The identities that have rows of their own, which can settle a doubt about a list.
pub(super) type Listed = HashSet<u32>;

/// One identity, or a range.
pub(super) fn identities(text: &str) -> Result<SsiRange, Invalid> {
    match text.split_once(['-', '–']) {
        Some((first, last)) => parse_ids(&format!("{}-{}", whole(first)?, whole(last)?)),
        None => parse_ids(&whole(text)?.to_string()),
    }
}

pub(super) fn ids_value(ids: SsiRange) -> Value {
    if ids.first == ids.last { Value::Integer(ids.first.0.into()) } else { ids.to_string().into() }
}

/// Whether `separator` parts the thousands of one identity in `text`, and not the items of a list.
fn marks_thousands(text: &str, separator: char, listed: &Listed) -> Result<bool, Invalid> {
    let is_digits = |group: &str| group.bytes().all(|digit| digit.is_ascii_digit());
    let groups: Vec<&str> = text.split(separator).collect();
    let (first, rest) = (groups[0], &groups[1..]);
    let fits =
        (1..=3).contains(&first.len()) && !rest.is_empty() && rest.iter().all(|group| group.len() == 3);
    let number = groups.concat().parse::<u32>().ok().filter(|&number| number <= Ssi::ALL.0);
    let Some(number) = number.filter(|_| fits && groups.iter().all(|group| is_digits(group))) else {
        return Ok(false);
    };
    let are_listed = groups.iter().all(|group| group.parse().is_ok_and(|ssi| listed.contains(&ssi)));
    match (listed.contains(&number), are_listed) {
        // No item of a list starts with a zero.
        _ if rest.iter().any(|group| group.starts_with('0')) => Ok(true),
        (true, false) => Ok(true),
        (false, true) => Ok(false),
        // Spaces are what the manual has between members, as in "101 102".
        _ if separator == ' ' && first.len() == 3 => Ok(false),
        _ => {
            let problem = format!("{text:?} could be {number}, or the list {}", groups.join("; "));
            Err(Invalid::new("", problem, "write identities without separators, and semicolons between them"))
        }
    }
}

/// Adds the items of `text`, which is cut at each of `separators` in turn unless that marks thousands.
fn add_items(
    text: &str,
    separators: &[char],
    listed: &Listed,
    items: &mut Vec<SsiRange>,
) -> Result<(), Invalid> {
    let Some((&separator, finer)) = separators.split_first() else {
        items.push(identities(text)?);
        return Ok(());
    };
    let ends: Vec<&str> = text.splitn(3, ['-', '–']).map(str::trim).collect();
    let mut is_one = ends.len() <= 2 && text.contains(separator);
    for end in ends.iter().filter(|end| end.contains(separator)) {
        is_one = is_one && marks_thousands(end, separator, listed)?;
    }
    if is_one {
        return add_items(text, &[], listed, items);
    }
    let parts: Vec<&str> = text.split(separator).filter(|part| !part.is_empty()).collect();
    let is_group = |part: &&str| part.len() == 3 && part.starts_with('0');
    if parts.len() > 1 && !parts[0].starts_with('0') && parts.iter().any(is_group) {
        let problem = format!("{text:?} has the same mark between thousands as between identities");
        return Err(Invalid::new("", problem, "write semicolons between the identities"));
    }
    parts.into_iter().try_for_each(|part| add_items(part, finer, listed, items))
}

/// A list of identities and ranges.
pub(super) fn list(cell: &str, listed: &Listed) -> Result<Vec<SsiRange>, Invalid> {
    let mut items = Vec::new();
    for text in cell.split([';', '\n', '|']).flat_map(|text| text.split(", ")).map(str::trim) {
        if !text.is_empty() {
            add_items(text, &[' ', ','], listed, &mut items)?;
        }
    }
    Ok(items)
}

/// Whether the cell says nothing.
pub(super) fn is_blank(kind: Kind, cell: &str) -> bool {
    let is_dash =
        ["-", "n/a", "na", "#n/a", "null", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word));
    cell.is_empty() || kind != Kind::Text && is_dash
}

/// A role is true for a group.
pub(super) fn read(kind: Kind, cell: &str, listed: &Listed) -> Result<Value, Invalid> {
    let lower = cell.to_lowercase();
    let unknown = |remedy: &str| Err(Invalid::new("", format!("{cell:?} cannot be read"), remedy));
    Ok(match kind {
        Kind::Text => cell.into(),
        Kind::Id | Kind::Gssi => ids_value(identities(cell)?),
        Kind::Ids => list(cell, listed)?.into_iter().map(ids_value).collect::<Vec<_>>().into(),
        Kind::Number => {
            whole(cell).and_then(|number| Invalid::unless_in("", number, 0..=15).map(|()| number))?.into()
        }
        Kind::Role => match lower.replace([' ', '_', '-'], "").trim_end_matches("call") {
            "group" | "talkgroup" | "gssi" | "all" => true.into(),
            "subscriber" | "individual" | "user" | "issi" | "private" => false.into(),
            _ => return unknown("write subscriber or group"),
        },
        Kind::Flag => match lower.as_str() {
            "true" | "yes" | "y" | "x" | "1" => true.into(),
            "false" | "no" | "n" | "0" => false.into(),
            _ => return unknown("write yes or no"),
        },
    })
}

/// A whole number that a spreadsheet may have given separators, decimals or a text mark.
fn whole(cell: &str) -> Result<u32, Invalid> {
    let text = cell
        .trim_start_matches(['\'', '=', '+'])
        .replace(|c: char| c.is_whitespace() || "\"'’_".contains(c), "");
    // With an exponent, digits may have been rounded away, unless all of them are there.
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E'])
        && let Some((unit, decimals)) = mantissa.split_once(['.', ','])
        && let Some((digits, rest)) =
            exponent.parse().ok().and_then(|places| decimals.split_at_checked(places))
        && let Some(number) =
            format!("{unit}{digits}").parse().ok().filter(|_| rest.bytes().all(|digit| digit == b'0'))
    {
        return Ok(number);
    }
    let mut groups: Vec<&str> = text.split(['.', ',']).collect();
    if let [digits, "000"] = groups[..]
        && digits.len() <= 3
    {
        let problem = format!("{cell:?} could be {digits} or {digits}000");
        return Err(Invalid::new("", problem, "format the column without separators or decimals"));
    }
    if groups.len() > 1 {
        groups.pop_if(|last| last.bytes().all(|digit| digit == b'0') && last.len() != 3);
    }
    let number = groups.concat().parse().ok().filter(|_| groups[1..].iter().all(|group| group.len() == 3));
    number.ok_or_else(|| {
        Invalid::new("", format!("{cell:?} is not a whole number"), "format the column as plain digits")
    })
}
