"""Print docs/reference/options.md from the table of options. `make reference` runs this."""

from streamcore import select
from streamcore.options import TABLE
from streamcore.pipelines.cli.flags import FLAGS, help_for, in_groups, spellings


def page() -> str:
    lines = [
        "# Options",
        "",
        "`make reference` writes this page from the table of options. Defaults are in brackets.",
    ]
    for group in dict.fromkeys(option.group for option in FLAGS.values()):
        lines += [
            "",
            f"## {group}",
            "",
            "| flag | value | in Python | meaning |",
            "| --- | --- | --- | --- |",
        ]
        for name in in_groups(group):
            flag = ", ".join(f"`{spelling}`" for spelling in spellings(name))
            value = (FLAGS[name].value or "").replace("|", ", ")
            keyword = f"`{name}`" if name in TABLE or name in select.__kwdefaults__ else ""
            lines.append(f"| {flag} | {value} | {keyword} | {help_for(name)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
