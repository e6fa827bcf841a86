//! Values on both sides of everything that a schema says. Which side each is on is for a validator to tell.

use serde_json::{Map, Value, json};

/// No schema has this word as a key or a value.
pub const STRANGE: &str = "strange";

/// The first is a plain, valid value. Each other differs from such a value in one place.
pub fn candidates(root: &Value, schema: &Value) -> Vec<Value> {
    if let Some(reference) = schema["$ref"].as_str() {
        return candidates(root, root.pointer(&reference[1..]).unwrap());
    }
    if let Some(choices) = schema["oneOf"].as_array() {
        let mut choices: Vec<&Value> = choices.iter().collect();
        choices.sort_by_key(|choice| choice["type"] == "null");
        return choices.into_iter().flat_map(|choice| candidates(root, choice)).collect();
    }
    if let Some(parts) = schema["allOf"].as_array() {
        return of_all(parts.iter().map(|part| candidates(root, part)).collect());
    }
    let kind = schema["type"].as_str().or(schema["type"][0].as_str());
    let mut found = match (schema["enum"].as_array(), kind) {
        (Some(values), _) => [&values[..], &[json!(STRANGE), json!(99)]].concat(),
        (None, Some("integer")) => of_number(schema, 1.0).into_iter().map(|n| json!(n as i64)).collect(),
        (None, Some("number")) => of_number(schema, 0.0005).into_iter().map(|n| json!(n)).collect(),
        (None, Some("string")) => of_string(schema),
        (None, Some("array")) => of_array(root, schema),
        (None, Some("object")) => of_object(root, schema),
        _ => Vec::new(),
    };
    found.extend([json!(true), Value::Null]);
    found
}

fn of_number(schema: &Value, step: f64) -> Vec<f64> {
    let (least, most) = (schema["minimum"].as_f64(), schema["maximum"].as_f64());
    let mut numbers = vec![least.unwrap_or(1.0)];
    numbers.extend(least.map(|least| least - step));
    // Where there is no bound, the handler must not have one either.
    numbers.extend(most.map_or([1e12; 2], |most| [most, most + step]));
    numbers
}

fn of_string(schema: &Value) -> Vec<Value> {
    let mut strings = vec![schema["examples"].get(0).cloned().unwrap_or(json!("a")), json!(STRANGE)];
    if let Some(most) = schema["maxLength"].as_u64() {
        strings.extend([most, most + 1].map(|length| json!("é".repeat(length as usize))));
    }
    strings
}

fn of_array(root: &Value, schema: &Value) -> Vec<Value> {
    let least = schema["minItems"].as_u64().unwrap_or(0) as usize;
    let places: Vec<Vec<Value>> = match schema["prefixItems"].as_array() {
        Some(items) => items.iter().map(|item| candidates(root, item)).collect(),
        None => vec![candidates(root, &schema["items"]); least.max(1)],
    };
    let plain: Vec<Value> = places.iter().map(|place| place[0].clone()).collect();
    let mut arrays = vec![plain.clone()];
    for (at, place) in places.iter().enumerate() {
        for item in &place[1..] {
            let mut array = plain.clone();
            array[at] = item.clone();
            arrays.push(array);
        }
    }
    let mut lengths = vec![least.saturating_sub(1)];
    if let Some(most) = schema["maxItems"].as_u64() {
        lengths.extend([most as usize, most as usize + 1]);
    }
    arrays.extend(lengths.into_iter().map(|length| vec![plain[0].clone(); length]));
    arrays.into_iter().map(Value::Array).collect()
}

fn of_object(root: &Value, schema: &Value) -> Vec<Value> {
    let mut fields: Vec<(String, Vec<Value>)> = Vec::new();
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        fields.push((name.clone(), candidates(root, property)));
    }
    if schema["additionalProperties"].is_object() {
        let values = candidates(root, &schema["additionalProperties"]);
        for (at, name) in candidates(root, &schema["propertyNames"]).iter().enumerate() {
            let values = if at == 0 { &values[..] } else { &values[..1] };
            fields.push((name.as_str().map_or(name.to_string(), String::from), values.to_vec()));
        }
    }
    let is_required =
        |name: &str| schema["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
    let mut plain: Map<String, Value> = schema["examples"][0].as_object().cloned().unwrap_or_default();
    for (name, values) in fields.iter().filter(|(name, _)| is_required(name)) {
        plain.entry(name).or_insert(values[0].clone());
    }
    let mut objects = vec![plain.clone()];
    fields.push((STRANGE.into(), vec![json!(1)]));
    for (name, values) in fields {
        let mut object = plain.clone();
        if object.shift_remove(&name).is_some() {
            objects.push(object.clone());
        }
        for value in values {
            object.insert(name.clone(), value);
            objects.push(object.clone());
        }
    }
    objects.into_iter().map(Value::Object).collect()
}

/// Joins each object among one part's candidates with the plain value of the other parts.
fn of_all(parts: Vec<Vec<Value>>) -> Vec<Value> {
    let mut joined = Vec::new();
    for (at, part) in parts.iter().enumerate() {
        for mut object in part.iter().filter_map(Value::as_object).cloned() {
            for (_, other) in parts.iter().enumerate().filter(|(other, _)| *other != at) {
                object.extend(other[0].as_object().unwrap().clone());
            }
            joined.push(Value::Object(object));
        }
    }
    joined
}
