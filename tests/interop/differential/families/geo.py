from differential.check import Check
from differential.dice import Dice
from support.resp import Word, Words

SETUP = [("CONFIG", "SET", "zset-max-listpack-entries", 16)]

MAX_LATITUDE = 85.05112878
# Sicily, the origin, the date line, and both ends of the map.
HUBS = [(13.4, 38.1), (0, 0), (180, -17), (-180, 70), (40, MAX_LATITUDE), (-120, -82)]
UNIT_METERS = {"m": 1, "KM": 1000, "ft": 0.3048, "mi": 1609.34}


def point(dice: Dice) -> Words:
    (longitude, latitude), degrees = dice.choice(HUBS), dice.one_of(0.001, 0.1, 3, 60)
    longitude = (longitude + dice.uniform(-degrees, degrees) + 180) % 360 - 180
    latitude += dice.uniform(-degrees, degrees)
    return longitude, latitude if abs(latitude) < MAX_LATITUDE else dice.choice([-1, 1]) * dice.uniform(84, 85)


def any_point(dice: Dice) -> Words:
    if dice.chance(0.2):
        return dice.choice([*HUBS, (181, 0), (0, -85.06), ("x", 0), ("inf", 1)])
    return point(dice)


def lengths(dice: Dice, count: int) -> Words:
    unit = dice.choice(list(UNIT_METERS))
    if dice.chance(0.05):
        return *dice.choices([0, -1, "x", 1e9], k=count), dice.one_of(unit, "yd")
    return *(10 ** dice.uniform(1, 7.5) / UNIT_METERS[unit] for _ in range(count)), unit


def member(dice: Dice) -> Word:
    return f"place:{dice.randrange(dice.one_of(5, 300))}"


def search(dice: Dice) -> Words:
    key, name = dice.key(), member(dice)
    count = dice.maybe("COUNT", dice.integer(9), *dice.maybe("ANY"))
    picks = *dice.maybe(dice.one_of("ASC", "desc"), probability=0.5), *count
    details = *dice.maybe("WITHDIST"), *dice.maybe("WITHHASH"), *dice.maybe("WITHCOORD")
    center = dice.one_of(("FROMMEMBER", name), ("FROMLONLAT", *any_point(dice)))
    shape = dice.one_of(("BYRADIUS", *lengths(dice, 1)), ("BYBOX", *lengths(dice, 2)))
    command, *around = dice.one_of(("GEORADIUS", *any_point(dice)), ("GEORADIUSBYMEMBER", name))
    circle = key, *around, *lengths(dice, 1), *picks
    destination = dice.one_of("found:1", "found:2")
    return dice.one_of(
        ("GEOSEARCH", key, *center, *shape, *picks, *details),
        ("GEOSEARCH", key, *shape, *details, *center),
        ("GEOSEARCHSTORE", destination, key, *center, *shape, *picks, *dice.maybe("STOREDIST")),
        (f"{command}{dice.one_of('', '_RO')}", *circle, *details),
        (command, *circle, dice.one_of("STORE", "STOREDIST"), destination, *dice.maybe("WITHHASH", probability=0.1)),
    )


def step(dice: Dice) -> Words | Check:
    if dice.chance(0.6):
        return search(dice)
    key = dice.key()
    places = [word for _ in range(dice.one_of(1, 5, 60)) for word in (*point(dice), member(dice))]
    options = dice.choices(["NX", "xx", "CH"], k=dice.one_of(0, 0, 1, 2))
    # One name for each odd point: the order of places at equal distances is not defined.
    odd_point = any_point(dice)
    return dice.one_of(
        ("GEOADD", key, *options, *places),
        ("GEOADD", key, *odd_point, "odd"),
        (dice.one_of("GEOPOS", "GEOHASH"), key, member(dice), "odd"),
        ("GEODIST", key, member(dice), dice.one_of("odd", member(dice)), *dice.maybe(lengths(dice, 1)[-1])),
        ("ZREMRANGEBYRANK", key, dice.randrange(20), dice.randrange(100)),
    )
