//! Logging in.

use subtle::ConstantTimeEq;

use super::connection::HANDSHAKE;
use super::prelude::*;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("auth", -2, auth).flag(HANDSHAKE)
        .doc("1.0.0", "Logs the connection in."),
];

fn auth(ctx: &mut Context, args: Args) -> Outcome {
    match args {
        [_, _] if !ctx.server.requires_auth() => Err(CommandError::err(
            "AUTH <password> called without any password configured for the default user. Are you \
             sure your configuration is correct?",
        )),
        [_, password] => authenticate(ctx, b"default", password),
        [_, user, password] => authenticate(ctx, user, password),
        _ => Err(CommandError::SYNTAX),
    }?;
    ctx.ok()
}

/// Logs the session in. A failure leaves it as it was.
pub(super) fn authenticate(ctx: &mut Context, user: &[u8], password: &[u8]) -> Outcome {
    let expected = ctx.settings().requirepass.as_bytes();
    if user != b"default" || !(expected.is_empty() || is_same_secret(password, expected)) {
        return Err(CommandError::fixed(
            "WRONGPASS invalid username-password pair or user is disabled.",
        ));
    }
    ctx.session.authenticated = true;
    Ok(())
}

/// Compares in a time that depends only on the length of `given`.
fn is_same_secret(given: &[u8], expected: &[u8]) -> bool {
    let same_length = given.len().ct_eq(&expected.len());
    let pairs = given.iter().zip(expected.iter().cycle());
    pairs.fold(same_length, |same, (given, expected)| same & given.ct_eq(expected)).into()
}
