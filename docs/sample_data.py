"""Write the small, made-up files that the manual's examples read.

    python docs/sample_data.py FOLDER

It needs only streamcore's own dependencies. The files are the same on every run.
"""

import json
import random
import sys
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# A shop's support messages: for each topic, how many there are and the ways to say it, commonest first.
TOPICS = {
    "delivery": (110, "Where is my parcel?|My parcel has not arrived.|When will my order be delivered?"),
    "refund": (80, "I want my money back.|How do I get a refund?|My refund has not come through."),
    "password": (58, "I forgot my password.|I cannot log in.|How do I reset my password?"),
    "card": (45, "My card was declined.|The payment failed.|You charged my card twice."),
    "damage": (29, "The vase arrived broken.|The screen is cracked.|The box was crushed."),
    "size": (24, "These shoes are too small.|Can I swap for a larger size?|The jacket does not fit."),
    "coupon": (18, "My discount code does not work.|Has this voucher expired?|Where do I enter a coupon?"),
    "hours": (13, "Is the shop open on Sunday?|What are your opening hours?|When do you close today?"),
    "privacy": (9, "Please delete my personal data.|Close my account for good.|What data do you hold?"),
    "allergy": (7, "Does this contain nuts?|Is it free of gluten?|I am allergic to milk."),
    "jobs": (4, "Are you hiring?|I would like to work for you.|Where do I send my CV?"),
    "invoice": (3, "I need a tax invoice.|Can you add our VAT number?|Please resend the receipt."),
}
SHOPS = {
    "bakery": "rolls cakes pies buns tarts loaves",
    "library": "novels atlases comics maps journals poems",
    "farm": "hens goats lambs ducks calves geese",
    "garden": "roses tulips lilies ferns daisies shrubs",
    "garage": "tyres bolts mirrors spanners lamps pumps",
}
PROBLEMS = [
    "{0} counts {5} {2} at the {4}, and {1} brings {6} {3} and takes {7} {2} home. What is left for {0}?",
    "The {4} gives {0} {5} {2} for {6} {3}. If {1} has {7} {3}, how many {2} can {1} get?",
    "{0} sorts {5} {2} an hour and {1} sorts {6} {3}. After {7} hours at the {4}, are {2} or {3} ahead?",
    "In {5} days the {4} lost {6} {2} and {7} {3}. {0} blames {1}. How many {2} went missing a day?",
]
# A service's log: how many lines there are of each kind. A number takes the place of each #.
EVENTS = {
    "INFO served request # in # ms": 14_000,
    "INFO cache hit for product #": 5_000,
    "WARN slow query scanned # rows": 900,
    "ERROR payment gateway timed out on order #": 90,
    "ERROR disk nearly full, # MB left": 8,
    "FATAL out of memory, killed process #": 2,
}


def messages(rng):
    rows = []
    for topic, (count, ways) in TOPICS.items():
        for said in rng.choices(ways.split("|"), [20, 2, 1], k=count):
            text = rng.choices(["{}", "Hello. {}", "{} Thanks.", "{} Please help."], [9, 1, 1, 1])[0]
            rows.append({"text": text.format(said), "topic": topic})
    rng.shuffle(rows)
    return rows


def word_problems(rng):
    """Different problems, each of about 25 words."""
    people = ["Ada", "Ben", "Chen", "Dara", "Eli", "Fay", "Gus", "Hana", "Ivo", "Jo"]
    while True:
        place, things = rng.choice(list(SHOPS.items()))
        one, other = rng.sample(people, 2)
        first, second = rng.sample(things.split(), 2)
        numbers = rng.sample(range(2, 99), 3)
        yield rng.choice(PROBLEMS).format(one, other, first, second, place, *numbers)


def scraped(rng):
    """300 problems with copies, empty rows and junk among them, and an exam of which three have leaked."""
    problems = list(islice(word_problems(rng), 310))
    exam, texts = problems[:10], problems[10:]
    dirt = [*rng.sample(texts, 20), *(text.upper() for text in rng.sample(texts, 8)), "", " "]
    dirt += [f"{text}\nPosted in Homework Help" for text in rng.sample(texts, 7)]
    dirt += [
        f"Today's puzzle, sent in by a reader. {text} The answer follows next week." for text in exam[:3]
    ]
    dirt += [" ".join(f"{rng.getrandbits(32):08x}" for _ in range(5)) for _ in range(6)]
    texts += dirt
    rng.shuffle(texts)
    return [{"text": text} for text in texts], [{"question": text} for text in exam]


def log_lines(rng):
    kinds = [kind for kind, count in EVENTS.items() for _ in range(count)]
    rng.shuffle(kinds)
    for second, kind in enumerate(kinds):
        time = datetime(2025, 3, 1, 9) + timedelta(seconds=second // 2)
        numbers = [rng.randrange(1, 1000) for _ in range(kind.count("#"))]
        yield f"{time.isoformat()} {kind.replace('#', '{}').format(*numbers)}"


def vectors(rng):
    """5,000 vectors of 16 numbers, in 25 clusters of unequal sizes."""
    centres = [[rng.gauss(0, 3) for _ in range(16)] for _ in range(25)]
    drawn = rng.choices(centres, [1 / rank for rank in range(1, 26)], k=5000)
    return np.array([[rng.gauss(x, 1) for x in centre] for centre in drawn], np.float32)


def houses(rng):
    yield "id,town,rooms,area,price,sold"
    for number in range(1, 501):
        rooms, town = rng.randint(1, 6), rng.choice(["Ashby", "Brill", "Crewe"])
        area = 20 * rooms + rng.randint(5, 40)
        price, sold = area * rng.randint(20, 50) * 100, datetime(2024, 1, 1) + timedelta(rng.randrange(365))
        yield f"{number},{town},{rooms},{'NA' if number % 40 == 0 else area},{price},{sold:%Y-%m-%d}"


def baskets(rng, count):
    """Product numbers, of which the small ones are popular."""
    return [" ".join(str(int(2000 ** rng.random())) for _ in range(rng.randint(2, 8))) for _ in range(count)]


def write_all(folder):
    def write(name, lines):
        (folder / name).write_text("".join(f"{line}\n" for line in lines))

    folder.mkdir(parents=True, exist_ok=True)
    rng = random.Random(0)
    rows, log, points = messages(rng), list(log_lines(rng)), vectors(rng)
    rated = [row | {"tokens": len(row["text"].split()), "quality": rng.randint(0, 5)} for row in rows]
    write("data.jsonl", map(json.dumps, rows))
    write("rated.jsonl", map(json.dumps, rated))
    write("service.log", log)
    write("events.jsonl", (json.dumps({"time": line[:19], "message": line[20:]}) for line in log))
    write("houses.csv", houses(rng))
    write("baskets.txt", baskets(rng, 20_000))
    write("monday.txt", baskets(rng, 5000))
    write("tuesday.txt", baskets(rng, 5000))
    for name, records in zip(("scraped.jsonl", "exam.jsonl"), scraped(random.Random(0)), strict=True):
        write(name, map(json.dumps, records))
    np.save(folder / "embeddings.npy", points)
    (folder / "shards").mkdir(exist_ok=True)
    for part in range(4):
        numbers = range(1250 * part, 1250 * (part + 1))
        table = pa.table({"name": [f"photo-{i}" for i in numbers], "embedding": list(points[numbers])})
        pq.write_table(table, folder / "shards" / f"part-{part}.parquet")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write_all(Path(sys.argv[1]))
