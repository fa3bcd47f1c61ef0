package config_test

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

const tenYears = 3650 * config.Day

func FuzzDuration(f *testing.F) {
	for _, seed := range []string{
		"0", "90", "15m", "1h30m", "7d", "3650d", "3651d", "213504d", "18446744074", "-1s", "1.5d", "1ns", "d",
	} {
		f.Add(seed)
	}
	whole := regexp.MustCompile(`^(\d+)([smhd]?)$`)
	units := map[string]time.Duration{
		"": time.Second, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": config.Day,
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := config.ParseDuration(text)
		if match := whole.FindStringSubmatch(text); match != nil { // Big numbers cannot overflow.
			want, _ := new(big.Int).SetString(match[1], 10)
			want.Mul(want, big.NewInt(int64(units[match[2]])))
			if fits := want.Cmp(big.NewInt(int64(tenYears))) <= 0; fits != (err == nil) ||
				fits && want.Int64() != int64(got) {
				t.Errorf("read %d, %v; it is %s ns", got, err, want)
			}
		}
		if again, errAgain := config.ParseDuration(config.FormatDuration(got)); got < 0 || got > tenYears ||
			errAgain != nil || again != got {
			t.Errorf("read %s, which comes back as %s, %v", got, again, errAgain)
		}
	})
}

func FuzzRate(f *testing.F) {
	for _, seed := range []string{
		"5/15m", "OFF", "0/1m", "-1/1m", "5/0", "5/1ms", "5", "5/1m/2", "99999999999999999999/1d",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var rate, again config.Rate
		if rate.UnmarshalText([]byte(text)) != nil {
			return
		}
		if strings.EqualFold(text, "off") != (rate == config.Rate{}) {
			t.Fatalf("read %+v: a limit is off when it says so, and only then", rate)
		}
		if rate != (config.Rate{}) {
			err := again.UnmarshalText(fmt.Appendf(nil, "%d/%s", rate.Count, config.FormatDuration(rate.Window)))
			if rate.Count < 1 || rate.Window < time.Second || err != nil || again != rate {
				t.Errorf("read %+v, which comes back as %+v, %v", rate, again, err)
			}
		}
	})
}
