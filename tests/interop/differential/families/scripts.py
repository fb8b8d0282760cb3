import json

from differential.check import Check
from differential.dice import Dice
from support.resp import Words

# Shows any value exactly, with the keys of tables in order.
SHOW = """
local function show(value)
  if type(value) == 'number' then return value ~= value and 'nan' or string.format('%.17g', value) end
  if type(value) ~= 'table' then return type(value) .. ':' .. tostring(value) end
  local parts = {}
  for key, item in pairs(value) do parts[#parts + 1] = show(key) .. '=' .. show(item) end
  table.sort(parts)
  return '{' .. table.concat(parts, ',') .. '}'
end
"""
PATTERN_PARTS = [
    *"ab1 .()^$*+-?[]%",
    *["%a", "%d", "%S", "%1", "%b()", "%f[%w]", "[a-b]", "[^a]", "[%d-]", "[]]", "()", "(a*)", "(.-)", "%("],
]
FIELDS = ["b", "B", "h", "H", "l", "L", "i", "I3", "i7", "f", "d", "x", "s", "c1", ">", "<", "!", "!2", " "]
LIBRARY = """#!lua name=lib
redis.register_function('run', function(keys, args) return redis.call(args[1], keys[1]) end)
redis.register_function{function_name='read', flags={'no-writes'},
  callback=function(keys, args) return redis.pcall(args[1], keys[1]) end}
"""


def number(dice: Dice) -> float:
    power = dice.one_of(1, -1) * 2 ** dice.randint(0, 62) + dice.randint(-1, 1)
    return dice.one_of(power, dice.randint(-300, 300), dice.uniform(-1, 1) * 10 ** dice.randint(-20, 20), 0.5)


def document(dice: Dice, depth: int = 0) -> object:
    """Objects have one field at most, since the order of several is not defined."""
    if depth < 3 and dice.chance(0.4):
        items = [document(dice, depth + 1) for _ in range(dice.one_of(0, 1, 2, 17 if depth == 2 else 3))]
        return items if dice.chance(0.6) else {"k": items}
    text = "".join(dice.choices('a/"\\\n\x01\x7fé😀', k=dice.one_of(0, 2, 5, 40)))
    return dice.one_of(None, True, False, number(dice), number(dice), text)


def json_text(dice: Dice) -> str:
    text = json.dumps(document(dice), ensure_ascii=dice.chance(0.5))
    at = dice.randint(0, len(text))
    return text[:at] + dice.choice(',]}"\\-e0 ') + text[at + 1 :] if dice.chance(0.2) else text


def shown(expression: str, *args: str | bytes) -> Words:
    return "EVAL", f"{SHOW} return show({{{expression}}})", 0, *args


def library_call(dice: Dice) -> Words:
    text = "".join(dice.choices("aab1 ()-", k=dice.randint(0, 8)))
    pattern = "".join(dice.choices(PATTERN_PARTS, k=dice.randint(0, 4)))
    start, template = dice.randint(-9, 9), dice.one_of("'x'", "'%0%1'", "'%2'", "'%%'", "{a=1}", "string.upper")
    # C leaves open what becomes of a number that fits no integer.
    numbers = ", ".join(str(max(-(2**62), min(number(dice), 2**62))) for _ in range(3))
    fields = "".join(dice.choices(FIELDS, k=3))
    integers = ", ".join(str(dice.randint(-(2**40), 2**40)) for _ in range(2))
    operation = dice.one_of("band", "bor", "bxor", "bnot", "lshift", "rshift", "arshift", "rol", "ror", "bswap")
    return dice.one_of(
        shown(f"string.{dice.one_of('find', 'match')}(ARGV[1], ARGV[2], {start})", text, pattern),
        shown(f"string.gsub(ARGV[1], ARGV[2], {template}, {dice.one_of('nil', 1, 2)})", text, pattern),
        shown("(function(f) return {f()}, {f()}, {f()} end)(ARGV[1]:gmatch(ARGV[2]))", text, pattern),
        shown("cjson.decode(ARGV[1])", json_text(dice)),
        shown("cjson.encode(cjson.decode(ARGV[1]))", json_text(dice)),
        shown("cmsgpack.pack(cjson.decode(ARGV[1]))", json_text(dice)),
        shown("cmsgpack.unpack(cmsgpack.pack(cjson.decode(ARGV[1]), 1))", json_text(dice)),
        shown(f"struct.pack(ARGV[1], {numbers})", fields),
        shown("struct.unpack(ARGV[1], ARGV[2])", fields, dice.randbytes(20) + b"\0"),
        shown(f"bit.{operation}({integers}), bit.tohex({integers})"),
        shown(f"math.randomseed({start}), math.random(), math.random(10), math.random(-5, 500)"),
        ("EVAL", "return cjson.decode(ARGV[1])", 0, json_text(dice)),
        ("EVAL", f"return redis.call('echo', {dice.one_of(dice.randint(-(2**53), 2**53), 0.1, 1e30)})", 0),
    )


def server_call(dice: Dice) -> Words:
    key, protocol = dice.key(), dice.one_of(2, 3)
    command: Words = dice.one_of(
        ("SET", key, dice.value()),
        ("INCR", key),
        ("GET", key),
        ("HSET", key, "f", 1),
        ("HGETALL", key),
        ("SADD", key, "m"),
        ("SMEMBERS", key),
        ("ZADD", key, 1.5, "m"),
        ("ZRANGE", key, 0, -1, "WITHSCORES"),
        ("BLPOP", key, 0),
        ("DEL", key),
        ("GET",),
        ("NOSUCH",),
    )
    shebang = dice.one_of("", "", "#!lua\n", "#!lua flags=no-writes\n")
    script = f"{shebang}redis.setresp({protocol}) return redis.{dice.one_of('call', 'pcall')}(unpack(ARGV))"
    if dice.chance(0.8):
        return dice.one_of("EVAL", "EVAL", "EVAL_RO"), script, dice.one_of(0, 0, 0, 0, -1, 9), *command
    return dice.one_of(
        ("FUNCTION", "LOAD", *dice.maybe("REPLACE"), LIBRARY),
        ("FUNCTION", "DELETE", dice.one_of("lib", "other")),
        ("FUNCTION", "STATS"),
        *[(dice.one_of("FCALL", "FCALL_RO"), dice.one_of("run", "read"), 1, key, dice.one_of("GET", "INCR"))] * 3,
    )


def step(dice: Dice) -> Check:
    return Check(library_call(dice) if dice.chance(0.7) else server_call(dice), may_garble=False)
