//! The one place where bytes that a person saved become text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Fault, Invalid};

/// Room for several hundred thousand subscribers written one by one.
pub(crate) const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads a text file of at most 64 MiB, as [`decode_text`] does.
pub fn read_text(path: &Path) -> Result<String, Fault> {
    decode_text(&path.display().to_string(), &read_bytes(path)?)
}

/// Reads a file of at most 64 MiB.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Fault> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| Fault::new(&name, format!("cannot be read: {error}"), "check the path and its permissions"),
    )?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let problem = format!("is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
        return Err(Fault::new(&name, problem, "check the path, or write runs of identities as ranges"));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. Lines come out
/// ending in `\n`.
pub fn decode_text(name: &str, bytes: &[u8]) -> Result<String, Fault> {
    Decoded::new(name, bytes, None).map(|decoded| decoded.text)
}

/// An encoding that the user has named, such as `windows-1250`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct CodePage(&'static Encoding);

impl std::str::FromStr for CodePage {
    type Err = Invalid;

    fn from_str(label: &str) -> Result<Self, Invalid> {
        let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
        find(label).or_else(|| find(&format!("windows-{label}"))).map(Self).ok_or_else(|| {
            let remedy = "write a name such as utf-8, windows-1250, windows-1251, iso-8859-2 or shift_jis";
            Invalid::new("", format!("`{label}` is no known encoding"), remedy)
        })
    }
}

/// Text, and whether its encoding had to be guessed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decoded {
    pub text: String,
    /// Says what was guessed, and shows the first line that depends on it.
    pub guess: Option<String>,
}

impl Decoded {
    /// As [`decode_text`], but in `code_page` if one is given. A byte-order mark overrules it.
    pub fn new(name: &str, bytes: &[u8], code_page: Option<CodePage>) -> Result<Self, Fault> {
        let unmarked = || (code_page.map_or_else(|| unmarked_encoding(bytes), |page| page.0), 0);
        let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(unmarked);
        let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
        // DOS programs end a file with control-Z, and some editors add a mark to a file that has one.
        let text = text.trim_end_matches('\x1a').trim_start_matches('\u{feff}');
        if let Some(at) = text.find(|c| c == '\0' || malformed && c == char::REPLACEMENT_CHARACTER) {
            let problem = format!("is not {} text", encoding.name());
            let remedy = "save it as plain text in UTF-8; for a spreadsheet, `import --encoding` can name its code page";
            let line = text[..at].matches('\n').count() + 1;
            return Err(Fault::on_line(name, Some(line), Invalid::new("", problem, remedy)));
        }
        let text = if text.contains('\r') {
            text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
        } else {
            text.into()
        };
        let mut guess = None;
        if code_page.is_none()
            && encoding == WINDOWS_1252
            && let Some((at, line)) = text.lines().enumerate().find(|(_, line)| !line.is_ascii())
        {
            let word = line.split([',', ';', '\t', '=', '|']).find(|word| !word.is_ascii()).unwrap_or(line);
            let word: String = word.trim().chars().take(40).collect();
            guess = Some(format!(
                "it is not UTF-8, and was guessed to be windows-1252, so line {} has {word:?}",
                at + 1
            ));
        }
        Ok(Self { text, guess })
    }
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        // UTF-8 with a stray byte is not Windows-1252 either, and is refused at that byte.
        _ if is_mostly_utf_8(bytes) || is_another_script(bytes) => UTF_8,
        _ => WINDOWS_1252,
    }
}

fn is_mostly_utf_8(bytes: &[u8]) -> bool {
    let balance = |chunk: std::str::Utf8Chunk<'_>| {
        chunk.valid().chars().filter(|c| !c.is_ascii()).count() as isize - chunk.invalid().len() as isize
    };
    bytes.utf8_chunks().map(balance).sum::<isize>() >= 0
}

/// Western words have accented letters here and there; Cyrillic or Chinese in a code page has nothing else.
fn is_another_script(bytes: &[u8]) -> bool {
    bytes
        .windows(4)
        .any(|run| run.iter().all(|byte| !byte.is_ascii()) && run.iter().any(|&byte| byte != run[0]))
}

/// For a file too long to hold: gives UTF-8 where a byte-order mark says UTF-16, and drops the mark.
pub fn decoding_reader(input: impl Read) -> impl Read {
    encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input)
}
