// Usage: java Addressed 1.1|1.2 w3c|draft
import com.sun.xml.ws.developer.MemberSubmissionAddressingFeature;
import javax.xml.ws.soap.*;
import sms.*;

public class Addressed {
    public static void main(String[] args) {
        var addressing = args[1].equals("w3c")
            ? new AddressingFeature(true, true) : new MemberSubmissionAddressingFeature(true, true);
        var service = new SMSService();
        var port = args[0].equals("1.2")
            ? service.getSMSServiceSoap12(addressing) : service.getSMSServiceSoap(addressing);
        var message = new SMSMessage();
        message.setReceiverNumber("4790000001");
        message.setText("Blåbær 😀");
        for (var password : new String[] {"secret", "wrong"}) {
            try {
                var result = port.sendSingleMessage("erp", password, message);
                System.out.println(result.getCode() + " " + result.getReference());
            } catch (SOAPFaultException fault) {
                System.out.println("fault " + fault.getFault().getFaultString());
            }
        }
    }
}
