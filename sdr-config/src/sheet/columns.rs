//! What a sheet's titles mean.

use crate::{Invalid, closest};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Id,
    /// The row's own identity if it has no other, and else the groups of which it is a member.
    Gssi,
    Role,
    Text,
    Number,
    Flag,
    Ids,
}

/// The key that a column fills, how it is read, and its titles without case or punctuation.
pub(super) type Column = (&'static str, Kind, &'static [&'static str]);

const COLUMNS: &[Column] = &[
    ("id", Kind::Id, &["id", "issi", "ssi", "identity", "radioid"]),
    ("gssi", Kind::Gssi, &["gssi"]),
    ("type", Kind::Role, &["type", "kind", "role"]),
    ("call_type", Kind::Role, &["calltype"]),
    ("name", Kind::Text, &["name", "alias"]),
    ("callsign", Kind::Text, &["callsign"]),
    ("pc.low", Kind::Number, &["pclow"]),
    ("pc.high", Kind::Number, &["pchigh"]),
    ("pc_non_member.low", Kind::Number, &["pcnonmemberlow"]),
    ("pc_non_member.high", Kind::Number, &["pcnonmemberhigh"]),
    ("ppc", Kind::Number, &["ppc"]),
    ("ppc_non_member", Kind::Number, &["ppcnonmember"]),
    ("crv.default", Kind::Number, &["crvdefault", "crv"]),
    ("crv.max", Kind::Number, &["crvmax"]),
    ("authorized", Kind::Flag, &["authorized", "authorised"]),
    ("area_inhibition", Kind::Flag, &["areainhibition"]),
    ("members", Kind::Ids, &["members"]),
    ("important", Kind::Ids, &["important"]),
];

fn plain(title: &str) -> String {
    title.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn column(title: &str) -> Option<Column> {
    COLUMNS.iter().copied().find(|column| column.2.contains(&plain(title).as_str()))
}

/// How many of `titles` are known, if one is of identities.
pub(super) fn score(titles: &[String]) -> Option<usize> {
    let known: Vec<Column> = titles.iter().filter_map(|title| column(title)).collect();
    known.iter().any(|column| matches!(column.1, Kind::Id | Kind::Gssi)).then_some(known.len())
}

/// The column under each title, and the titles that mean nothing here.
pub(super) fn read_header(titles: &[String]) -> Result<(Vec<Option<Column>>, Vec<String>), Invalid> {
    let (mut columns, mut ignored) = (Vec::new(), Vec::new());
    for title in titles {
        let found = column(title);
        if found.is_some() && columns.contains(&found) {
            return Err(Invalid::new(
                title,
                "means the same as an earlier column",
                "remove or rename one of the two",
            ));
        }
        if found.is_none() && !title.is_empty() {
            let near = closest(&plain(title), COLUMNS.iter().flat_map(|column| column.2.iter().copied()));
            if let Some(meant) = near
                .filter(|near| strsim::osa_distance(near, &plain(title)) <= near.len() / 4)
                .and_then(column)
            {
                let remedy = format!("did you mean `{}`?", meant.0.replace('.', "_"));
                return Err(Invalid::new(title, "is no known column", remedy));
            }
            ignored.push(title.clone());
        }
        columns.push(found);
    }
    Ok((columns, ignored))
}
