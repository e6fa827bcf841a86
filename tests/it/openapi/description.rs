//! `openapi.json` as a judge of values.

use boon::{Compiler, SchemaIndex, Schemas};
use serde_json::Value;

const NAME: &str = "file:///openapi.json";

pub struct Description {
    pub json: Value,
    compiler: Compiler,
    schemas: Schemas,
}

/// Calls `change` for every object in `value`, the innermost first.
fn for_each_object(value: &mut Value, change: &impl Fn(&mut serde_json::Map<String, Value>)) {
    match value {
        Value::Object(fields) => {
            for inner in fields.values_mut() {
                for_each_object(inner, change);
            }
            change(fields);
        }
        Value::Array(items) => {
            for inner in items {
                for_each_object(inner, change);
            }
        }
        _ => {}
    }
}

impl Description {
    fn committed() -> Value {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/console/openapi.json");
        serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
    }

    pub fn of(json: Value) -> Self {
        let mut compiler = Compiler::new();
        compiler.add_resource(NAME, json.clone()).unwrap();
        Self { json, compiler, schemas: Schemas::new() }
    }

    pub fn as_published() -> Self {
        Self::of(Self::committed())
    }

    /// A field that is not described is a fault too.
    pub fn closed() -> Self {
        let mut json = Self::committed();
        for_each_object(&mut json, &|object| {
            let mut uses = Vec::new();
            for (keyword, inner) in object {
                match (keyword.as_str(), inner) {
                    ("properties", Value::Object(properties)) => uses.extend(properties.values_mut()),
                    ("items" | "schema", inner) => uses.push(inner),
                    _ => {}
                }
            }
            for schema in uses.into_iter().filter_map(Value::as_object_mut) {
                schema.insert("unevaluatedProperties".into(), false.into());
            }
        });
        Self::of(json)
    }

    /// Every operation as its method and path, such as `GET /metrics`.
    pub fn operations(&self) -> Vec<(String, Value)> {
        let mut operations = Vec::new();
        for (path, methods) in self.json["paths"].as_object().unwrap() {
            for (method, operation) in methods.as_object().unwrap() {
                operations.push((format!("{} {path}", method.to_uppercase()), operation.clone()));
            }
        }
        operations
    }

    /// Where `part` of an operation is, as a JSON pointer.
    pub fn pointer(operation: &str, part: &str) -> String {
        let (method, path) = operation.split_once(' ').unwrap();
        format!("/paths/{}/{}/{part}", path.replace('/', "~1"), method.to_lowercase())
    }

    fn compile(&mut self, pointer: &str) -> SchemaIndex {
        let location = format!("{NAME}#{}", pointer.replace('{', "%7B").replace('}', "%7D"));
        self.compiler.compile(&location, &mut self.schemas).unwrap_or_else(|error| panic!("{error:#}"))
    }

    pub fn judge(&mut self, pointer: &str, value: &Value) -> Result<(), String> {
        let schema = self.compile(pointer);
        self.schemas.validate(value, schema).map_err(|error| format!("{error:#}"))
    }

    /// `operation` has given `answer`, which must be what is promised for its status.
    #[track_caller]
    pub fn check_answer(&mut self, operation: &str, status: u16, answer: &Value) {
        let response = match status {
            400.. => "/components/responses/Refused".into(),
            _ => Self::pointer(operation, &format!("responses/{status}")),
        };
        let Some(described) = self.json.pointer(&response) else { panic!("{operation} has no {status}") };
        let Some((kind, _)) = described["content"].as_object().and_then(|kinds| kinds.iter().next()) else {
            return assert_eq!(answer, "", "{operation}");
        };
        let schema = format!("{response}/content/{}/schema", kind.replace('/', "~1"));
        if let Err(fault) = self.judge(&schema, answer) {
            panic!("{operation}: {fault}\n{answer}");
        }
    }
}
