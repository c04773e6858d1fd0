from demts.cli.main import demts

if __name__ == "__main__":
    demts()
